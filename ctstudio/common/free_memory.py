"""How much memory this process may still take: the least of what the machine, a container and `ulimit` leave."""

import errno
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import psutil

from ctstudio.common.errors import InputError
from ctstudio.common.threads import thread_count

OWN_GROUPS, GROUPS, OWN_MAPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"), Path("/proc/self/maps")
# What a run still takes beside its arrays, which only the process's own limits count. Measured on Linux with glibc.
LIBRARIES_BYTES = 500e6  # the address space of all that a reconstruction loads
BUFFERS_BYTES = 150e6  # of BLAS and of the compiler
STACK_BYTES, ARENA_BYTES = 8 << 20, 64 << 20  # of each thread; the second is address space alone
SMALL_BYTES = 32e6  # so much is not held back, since a small job needs few of those
_SIGNS_OF_NO_MEMORY = ("failed to map segment", "Cannot allocate memory", "can't start new thread", "bad_alloc")


def free_memory_bytes() -> float:
    """Return the memory that this process may still take.

    In a container or a cluster's job, Linux kills a process at its group's limit, whatever the machine has free.
    """
    return max(min(_rooms())[0], 0.0)


def describe_size(size_bytes: float) -> str:
    if size_bytes < 1e9:
        return f"{max(size_bytes / 1e6, 1):.0f} MB"
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes < 1e15 else "over 1,000,000 GB"


def describe_free(free_bytes: float) -> str:
    """Such as "2.0 GB is free", with the limit that leaves no more, if there is one."""
    return f"{describe_size(free_bytes)} is free{min(_rooms())[1]}"


def require_memory(needed_bytes: float, *, what: str, cure: str = "") -> None:
    if needed_bytes > (free_bytes := free_memory_bytes()):
        size = f"about {describe_size(needed_bytes)}".replace("about over", "over")
        raise InputError(f"{what} needs {size} of memory and {describe_free(free_bytes)}{cure and f'; {cure}'}")


def is_lack_of_memory(error: BaseException) -> bool:
    """Under `ulimit`, it may also be a library that cannot be loaded, or a thread that cannot be started."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    is_of_system = isinstance(error, ImportError | OSError | RuntimeError)
    return is_of_system and any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY)


def describe_lack() -> str:
    """The cause to give where the memory ran out though the checks had passed."""
    limit = min(_rooms())[1]
    return f"the memory ran out{limit}; {'raise that limit' if limit else 'close other programs'}, or use smaller data"


def _rooms() -> Iterator[tuple[float, str]]:
    """What each limit leaves, with the words for it."""
    yield psutil.virtual_memory().available, ""
    for room_bytes in _group_rooms_bytes():
        yield room_bytes, " under the limit of this container or job"
    if sys.platform == "linux":  # macOS does not enforce these limits, and Windows has none
        yield from _own_rooms()


def _group_rooms_bytes() -> Iterator[int]:
    """What is left in this process's control group and in each above it. Cached files give way, so they are free."""
    lines = []
    with suppress(OSError):
        lines = OWN_GROUPS.read_text(errors="surrogateescape").splitlines()
    for line in lines:
        controllers, _, own = line.partition(":")[2].partition(":/")
        if not controllers:  # version 2
            root, names, prefix = GROUPS, ("max", "current"), ""
        elif "memory" in controllers.split(","):
            root, names, prefix = GROUPS / "memory", ("limit_in_bytes", "usage_in_bytes"), "total_"
        else:
            continue
        for group in (root / one for one in (Path(own), *Path(own).parents)):  # a container sees its own as the root
            with suppress(OSError, ValueError):  # it has no limit
                limit, used = (int((group / f"memory.{name}").read_text()) for name in names)
                kinds = dict(one.split() for one in (group / "memory.stat").read_text().splitlines())
                yield limit - used + sum(int(kinds.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))


def _own_rooms() -> Iterator[tuple[float, str]]:
    process = psutil.Process()
    for kind, flag in ((psutil.RLIMIT_AS, "-v"), (psutil.RLIMIT_DATA, "-d")):
        if (limit_bytes := process.rlimit(kind)[0]) == psutil.RLIM_INFINITY:
            continue
        started = sum(one.name.startswith("kernel-") for one in threading.enumerate())
        threads, used = max(thread_count() - 1 - started, 0), process.memory_info()
        room_bytes, to_come_bytes = limit_bytes - used.data, BUFFERS_BYTES + threads * STACK_BYTES
        if kind == psutil.RLIMIT_AS:
            room_bytes = limit_bytes - used.vms
            to_come_bytes += threads * ARENA_BYTES + max(LIBRARIES_BYTES - _loaded_libraries_bytes(len(sys.modules)), 0)
        words = f" under this process's limit of {describe_size(limit_bytes)} (ulimit {flag})"
        yield max(room_bytes - to_come_bytes, min(room_bytes, SMALL_BYTES)), words


@lru_cache(maxsize=1)
def _loaded_libraries_bytes(_modules: int) -> int:
    """It is slow to read, and changes with the number of loaded modules."""
    with suppress(OSError):
        spans = (line.split()[0].split(b"-") for line in OWN_MAPS.read_bytes().splitlines() if b".so" in line)
        return sum(int(end, 16) - int(start, 16) for start, end in spans)
    return 0
