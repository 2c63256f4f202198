"""How much memory this process may still take."""

from contextlib import suppress
from pathlib import Path

import psutil

from ctstudio.common.errors import InputError

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def free_memory_bytes() -> float:
    """Return the memory that this process may still take.

    In a container or a cluster's job, Linux kills a process at its group's limit, whatever the machine has free.
    """
    free_bytes = psutil.virtual_memory().available
    with suppress(OSError):
        own = next((line[4:] for line in OWN_GROUPS.read_text().splitlines() if line.startswith("0::/")), "")
        for group in (Path(own), *Path(own).parents):
            with suppress(OSError, ValueError, KeyError):  # it has no limit
                free_bytes = min(free_bytes, _room_bytes(GROUPS / group))
    return free_bytes


def describe_size(size_bytes: float) -> str:
    return f"{max(size_bytes / 1e6, 1):.0f} MB" if size_bytes < 1e9 else f"{size_bytes / 1e9:,.1f} GB"


def require_memory(needed_bytes: float, *, what: str) -> None:
    if needed_bytes > (free_bytes := free_memory_bytes()):
        sizes = f"about {describe_size(needed_bytes)} of memory and {describe_size(free_bytes)} is free"
        raise InputError(f"{what} needs {sizes}")


def _room_bytes(group: Path) -> int:
    """Return what is left under a control group's limit. Cached files give way, so they do not count as used."""
    limit, used = (int((group / f"memory.{name}").read_text()) for name in ("max", "current"))
    kinds = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    return limit - used + int(kinds["active_file"]) + int(kinds["inactive_file"])
