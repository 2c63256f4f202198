"""Gathering the licences of whatever a bundle holds. Runs in the build's environment."""

import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

INDEX = "INDEX.txt"
NO_TEXT = "  [no licence file came with it]"
_LICENCE_FILE = re.compile(r"(^|/)(licen[cs]es/|(licen[cs]e|copying|notice|copyright)(?![^/]*\.pyc?$)[^/]*$)", re.I)


def gather(sources: Iterable[Path], system_libraries: Iterable[Path], folder: Path) -> None:
    """Give a folder to each package that one of `sources` belongs to, and list them all."""
    shutil.rmtree(folder, ignore_errors=True)
    used = set(map(os.path.realpath, sources))
    lines = [_python(folder)]
    for package in sorted(metadata.distributions(), key=lambda one: one.name.lower()):
        files = (os.path.realpath(str(file.locate())) for file in package.files or ())
        if package.name != "ctstudio" and not used.isdisjoint(files):
            lines.append(_package(package, folder))
    libraries = (library for library in system_libraries if not library.name.startswith("libpython"))
    lines += sorted(_system_library(library, folder) for library in libraries)
    (folder / INDEX).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _python(folder: Path) -> str:
    places = (Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix))
    texts = [text for place in places if (text := place / "LICENSE.txt").is_file()][:1]
    return f"Python {platform.python_version()}: PSF-2.0" + _copy(
        {text.name: text for text in texts}, folder / "Python"
    )


def _package(package: metadata.Distribution, folder: Path) -> str:
    files = (file for file in package.files or () if _LICENCE_FILE.search(file.as_posix()))
    texts = {re.sub(r"^[^/]*\.dist-info/(licenses/)?", "", file.as_posix()): Path(str(file.locate())) for file in files}
    remark = _copy(texts, folder / package.name)
    # It names the authors and where the source is. SpekPy's licence, and those of QtAwesome's fonts, are only here.
    (folder / package.name / "METADATA.txt").write_text(package.read_text("METADATA") or "", encoding="utf-8")
    return f"{package.name} {package.version}: {_licence_name(package)}{remark}"


def _licence_name(package: metadata.Distribution) -> str:
    fields = package.metadata
    classes = [one.rpartition(" :: ")[2] for one in fields.get_all("Classifier", []) if one.startswith("License ::")]
    short = [text for text in fields.get_all("License", []) if 0 < len(text) < 60]
    return ", ".join(fields.get_all("License-Expression") or short or classes or ["see its folder"])


def _system_library(library: Path, folder: Path) -> str:
    real, texts, owner = str(library.resolve()), list[Path](), "of unknown origin"
    if found := _output("dpkg-query", "--search", f"*/{Path(real).parent.name}/{Path(real).name}"):
        package = found[0].partition(": ")[0]
        owner = " ".join(_output("dpkg-query", "--show", "--showformat=${source:Package} ${source:Version}", package))
        texts = [Path("/usr/share/doc", package.partition(":")[0], "copyright")]
    elif found := _output("rpm", "--query", "--file", real):
        owner, texts = found[0], list(map(Path, _output("rpm", "--query", "--licensefiles", found[0])))
    remark = _copy({text.name: text for text in texts if text.is_file()}, folder / library.name)
    return f"{library.name}: {owner}{remark}"


def _output(*command: str) -> list[str]:
    if not shutil.which(command[0]):
        return []
    answer = subprocess.run(command, capture_output=True, text=True)
    return [] if answer.returncode else answer.stdout.splitlines()


def _copy(texts: dict[str, Path], folder: Path) -> str:
    """Copy licence texts into a folder, and return a remark for the index."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(text, folder / name)
    return "" if texts else NO_TEXT
