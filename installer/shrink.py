"""Making the files of a finished bundle smaller."""

import json
import shutil
import subprocess
from pathlib import Path


def size_mb(folder: Path) -> float:
    return sum(path.lstat().st_size for path in folder.rglob("*") if not path.is_dir()) / 1e6


def strip_libraries(folder: Path) -> None:
    """Strip the symbols from a Linux bundle's libraries.

    Wheels have patched those in their .libs folders, and strip can break them, so they are left alone.
    """
    if not shutil.which("strip"):
        print("strip is not installed, so the libraries keep their symbols")
        return
    for path in folder.rglob("*.so*"):
        if path.is_file() and not path.is_symlink() and path.parent.suffix != ".libs" and _is_elf(path):
            subprocess.run(["strip", "--strip-unneeded", path], check=True)


def compact_tables(tables: Path) -> None:
    """Rewrite SpekPy's JSON tables without their indentation. The numbers stay as they are."""
    for path in tables.glob("*.dat"):
        path.write_text(json.dumps(json.loads(path.read_bytes()), separators=(",", ":")), encoding="ascii")


def _is_elf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF"
