"""PyInstaller's recipe, for all three systems. build.py runs it. On Windows and macOS it is untested."""

import os
import sys
from pathlib import Path

from PyInstaller.utils.hooks import collect_data_files, copy_metadata

sys.path.append(SPECPATH)
import contents
import icons
import licences

from ctstudio.cli.checks.modules import own_modules, scipy_modules
from ctstudio.gui.application import ICON
from ctstudio.version import VERSION

WORK = Path(workpath).parents[1]
icons.write_icons(ICON, WORK / "icons")

found = Analysis(
    [os.path.join(SPECPATH, "entry.py")],
    hiddenimports=[
        *own_modules(),
        *scipy_modules(),
        *contents.PLUG_INS.values(),
        *(f"imagecodecs._{name}" for name in (*contents.TIFF_CODECS, *contents.DICOM_CODECS)),
    ],
    datas=[
        *(file for package in contents.PACKAGES_WITH_DATA for file in collect_data_files(package)),
        *(file for name in contents.PLUG_INS for file in copy_metadata(name)),
    ],
    excludes=list(contents.UNUSED_MODULES),
    hooksconfig={"matplotlib": {"backends": ["Agg"]}},
    # The sources name the kernels' cache, and TIGRE's Python runs one of them as a script.
    module_collection_mode={"ctstudio": "pyz+py"},
)


def is_from_the_system(source, kind):
    return sys.platform == "linux" and kind == "BINARY" and not Path(source).is_relative_to(sys.prefix)


files = [
    (place, source, kind)
    for place, source, kind in (*found.binaries, *found.datas)
    if contents.is_wanted(source if kind == "SYMLINK" else place)
    and not (is_from_the_system(source, kind) and contents.is_left_to_the_host(source))
]
# This hook gives Matplotlib a new folder at each start; entry.py gives it one that lasts.
scripts = [script for script in found.scripts if script[0] != "pyi_rth_mplconfig"]
licences.gather(
    [Path(source) for _, source, kind in (*files, *found.pure, *scripts) if kind != "SYMLINK" and source],
    [Path(source) for _, source, kind in files if is_from_the_system(source, kind)],
    WORK / "licences",
)

modules = PYZ(found.pure)
icon = {"win32": str(WORK / "icons" / "ctstudio.ico"), "darwin": str(WORK / "icons" / "ctstudio.icns")}.get(sys.platform)
# Whether each has a console. Only on Linux does one executable serve both the desktop and a terminal.
names = {"ctstudio": True} | ({} if sys.platform == "linux" else {"CT Studio": False})
programs = [
    EXE(modules, scripts, exclude_binaries=True, name=name, console=has_console, icon=icon, upx=False)
    for name, has_console in names.items()
]
folder = COLLECT(*programs, files, name="ctstudio", upx=False)
if sys.platform == "darwin":
    BUNDLE(
        folder,
        name="CT Studio.app",
        icon=icon,
        bundle_identifier="ctstudio.CTStudio",
        version=VERSION,
        info_plist={"CFBundleExecutable": "CT Studio", "LSBackgroundOnly": False, "NSHighResolutionCapable": True},
    )
