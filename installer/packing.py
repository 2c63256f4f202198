"""From a finished bundle to the one file that is handed on. Only the Linux branch has been tried."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

INSTALLER = Path(__file__).resolve().parent


def add_notices(folder: Path, licences: Path) -> None:
    shutil.copyfile(INSTALLER / "NOTICE.txt", folder / "NOTICE.txt")
    shutil.copytree(licences, folder / "licences", dirs_exist_ok=True)


def add_desktop_files(bundle: Path, icon_theme: Path) -> None:
    linux, share = INSTALLER / "linux", bundle / "share"
    shutil.copytree(icon_theme, share / "icons" / "hicolor")
    for name in ("ctstudio.desktop", "ctstudio.xml"):
        shutil.copyfile(linux / name, share / name)
    shutil.copyfile(linux / "README.txt", bundle / "README.txt")
    shutil.copyfile(linux / "install.sh", bundle / "install.sh")
    (bundle / "install.sh").chmod(0o755)


def pack_for_linux(bundle: Path, stem: Path) -> Path:
    target = stem.with_name(f"{stem.name}.tar.xz")
    if not shutil.which("xz"):  # Python's own uses one core
        with tarfile.open(target, "w:xz") as archive:
            archive.add(bundle, stem.name, filter=_for_anyone)
        return target
    with target.open("wb") as file:
        compressor = subprocess.Popen(["xz", "--threads=0"], stdin=subprocess.PIPE, stdout=file)
        with compressor, tarfile.open(fileobj=compressor.stdin, mode="w|") as archive:
            archive.add(bundle, stem.name, filter=_for_anyone)
    if compressor.returncode:
        raise subprocess.CalledProcessError(compressor.returncode, "xz")
    return target


def pack_for_windows(bundle: Path, stem: Path, version: str, icon: Path) -> Path:
    places = (Path(os.environ.get(name, ""), "Inno Setup 6") for name in ("ProgramFiles(x86)", "ProgramFiles"))
    compiler = shutil.which("iscc") or shutil.which("iscc", path=os.pathsep.join(map(str, places)))
    if not compiler:
        print("Inno Setup 6 is not installed, so the bundle is packed as a zip", file=sys.stderr)
        return Path(shutil.make_archive(str(stem), "zip", bundle.parent, bundle.name))
    values = {"Version": version, "Bundle": bundle, "Icon": icon}
    options = [f"/O{stem.parent}", f"/F{stem.name}-setup", *(f"/D{name}={value}" for name, value in values.items())]
    subprocess.run([compiler, "/Q", *options, INSTALLER / "windows" / "ctstudio.iss"], check=True)
    return stem.with_name(f"{stem.name}-setup.exe")


def pack_for_macos(application: Path, stem: Path) -> Path:
    target, volume = stem.with_name(f"{stem.name}.dmg"), application.parent / "volume"
    subprocess.run(["ditto", application, volume / application.name], check=True)
    shutil.copyfile(INSTALLER / "NOTICE.txt", volume / "NOTICE.txt")
    (volume / "Applications").symlink_to("/Applications")
    options = ["-volname", application.stem, "-format", "ULFO", "-ov"]
    subprocess.run(["hdiutil", "create", *options, "-srcfolder", volume, target], check=True)
    return target


def _for_anyone(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """Clear a member's owner and set its mode, so that neither the builder's name nor their umask travels."""
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    member.mode = 0o755 if member.isdir() or member.mode & 0o100 else 0o644
    return member
