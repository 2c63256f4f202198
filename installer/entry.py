"""What a bundle's executables run."""

import multiprocessing
import os
import sys
from collections.abc import MutableMapping

import platformdirs


def restore_environment(environment: MutableMapping[str, str]) -> None:
    """Remove the bundle's library paths from the environment.

    Programs that we start, such as the file manager or TIGRE's Python, must not load the bundle's libraries.

    This process's loader has read its path already, and a child of our own sets it up afresh.
    """
    environment.pop("LD_LIBRARY_PATH", None)
    if users := environment.pop("LD_LIBRARY_PATH_ORIG", None):
        environment["LD_LIBRARY_PATH"] = users
    for name in ("QT_PLUGIN_PATH", "QML2_IMPORT_PATH"):
        environment.pop(name, None)
    environment["PYINSTALLER_RESET_ENVIRONMENT"] = "1"


def supply_streams() -> None:
    """Give the program standard output and error, which a windowed executable lacks."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115


def run() -> int:
    supply_streams()
    if sys.platform == "linux":
        restore_environment(os.environ)
    # Matplotlib's list of fonts is kept between starts, and apart from that of any other Matplotlib.
    os.environ["MPLCONFIGDIR"] = os.path.join(platformdirs.user_cache_dir("ctstudio"), "matplotlib")
    multiprocessing.freeze_support()  # a child, such as the 3-D view's, does its work and ends here

    from ctstudio.cli.main import main

    return main()


if __name__ == "__main__":
    sys.exit(run())
