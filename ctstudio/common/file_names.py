"""Names of files without their folders, which may name a patient or a user."""

import re

_ROOT = r"(?:[A-Za-z]:[\\/]|\\\\|~?/|\.\.?[\\/])"
_IS_PATH = re.compile(rf"{_ROOT}.*|.*[\\/][^\\/]*\.[A-Za-z]\w*", re.DOTALL)


def name_without_folders(name: str) -> str:
    """Return the last part of a name that is a path. Any other name, such as "80/140 kV", is kept."""
    return re.split(r"[\\/]", name.rstrip("\\/"))[-1] if _IS_PATH.fullmatch(name) else name
