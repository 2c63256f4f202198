"""Names of files without their folders, which may name a patient or a user."""

import re
from collections.abc import Iterable

_ROOT = r"(?:[A-Za-z]:[\\/]|\\\\|~?/|\.\.?[\\/])"
_ENDING = r"\.(?i:nii|gz|nrrd|nhdr|mh[ad]|tiff?|np[yz]|dcm|zip|toml|csv|tsv|txt|xlsx|json|xml|mat|h5|ctstudio)\b"
_IS_PATH = re.compile(rf"{_ROOT}.*|.*[\\/][^\\/]*{_ENDING}[^\\/]*", re.DOTALL)
# In a sentence, a folder's name may hold spaces. It cannot run past a semicolon, or past the end of a file's name.
_FOLDER = rf"(?:(?!{_ENDING}[.,:)]?\s)[^\\/;\n])*[\\/]"
_NOT_A_UNIT = r"(?!/[^/]*\s)"  # as in "1 /cm": a folder at the top has no space in its name
_WORD_START = r"""(?<![^\s("'=])"""
_FOLDERS_IN_TEXT = re.compile(
    rf"{_WORD_START}(?:{_NOT_A_UNIT}{_ROOT}(?!\s)(?:{_FOLDER})+|(?:[^\s\\/:(\"'=]+[\\/])+(?=[^\s\\/]*{_ENDING}))"
)


def name_without_folders(name: str) -> str:
    """Return the last part of a name that is a path. Any other name, such as "80/140 kV", is kept."""
    return re.split(r"[\\/]", name.rstrip("\\/"))[-1] if _IS_PATH.fullmatch(name) else name


def text_without_folders(text: str, files: Iterable[str] = ()) -> str:
    """Return sentences in which each path is cut down to its last part. Units such as g/cm³ are kept.

    Nothing shows where a relative path with spaces starts. One that leads to any of `files` is taken to start
    with the text, or after a colon.
    """
    for name in filter(None, files):
        text = re.sub(rf"(?:^|(?<=: ))(?:(?!: ).)*[\\/](?={re.escape(name)}\b)", "", text)
    return _FOLDERS_IN_TEXT.sub("", text)
