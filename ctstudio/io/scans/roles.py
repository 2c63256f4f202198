"""Which array is which, by their names and sizes, where a format does not say."""

import math
import re

from ctstudio.io.scans.scan_header import ScanHeader

_WORDS = {"dark": "dark|df", "flat": "flat|air|white|bright|ff|i0"}
_PROJECTIONS, _ANGLES = re.compile(r"(?i)proj|sino"), re.compile(r"(?i)angle|theta")


def role_of(name: str) -> str:
    """Tell from its name whether an array is a flat field or a dark field: 'flat', 'dark' or nothing."""
    patterns = {role: rf"(?i)(?<![a-z])({words})(s|fields?|scan)?(?![a-z])" for role, words in _WORDS.items()}
    return next((role for role, pattern in patterns.items() if re.search(pattern, name)), "")


def is_named_as_projections(name: str) -> bool:
    return bool(_PROJECTIONS.search(name))


def likeliest_projections(sizes: dict[str, int]) -> str:
    return max(sizes, key=lambda name: (not role_of(name), is_named_as_projections(name), sizes[name]))


def assign_roles(header: ScanHeader) -> None:
    sizes = {name: math.prod(one.shape) for name, one in header.stacks.items() if len(one.shape) > 1}
    if "projections" in header.data or not sizes:
        return
    own = header.data["projections"] = likeliest_projections(sizes)
    header.is_by_names = True
    for role in _WORDS:
        if len(names := [name for name in header.stacks if name != own and role_of(name) == role]) == 1:
            header.data[role] = names[0]
    lists = [name for name, one in header.stacks.items() if len(one.shape) == 1 and _ANGLES.search(name)]
    if len(lists) == 1:
        header.geometry["angles_deg"] = lists[0]
