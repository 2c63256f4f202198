"""What goes into a bundle, beyond and short of what PyInstaller finds by following imports."""

from fnmatch import fnmatchcase
from pathlib import PurePath

# pylibjpeg finds its decoders through their distributions' entry points.
PLUG_INS = {"pylibjpeg-openjpeg": "openjpeg"}
# imagecodecs imports each codec by its name. These are the ones for TIFF's grey images, and for DICOM.
TIFF_CODECS = ("shared", "shared_cython", "imcd", "deflate", "zlib", "zstd", "lzma", "jpeg8", "ljpeg", "jpeg2k", "png")
DICOM_CODECS = ("jpeg8", "jpegls")
PACKAGES_WITH_DATA = ("ctstudio", "spekpy", "qtawesome")

UNUSED_MODULES = (
    *("cupy", "dask", "distributed"),  # they must match a driver, or a cluster
    "pyRadPlan",  # doses need a Python to run them in
    *("tkinter", "_tkinter", "curses", "readline", "pydoc_data", "setuptools", "pkg_resources", "pip"),
    *("ssl", "_ssl", "_hashlib"),  # nothing here connects, and Python has hashes of its own
    *(f"PIL.{name}" for name in ("_avif", "_webp", "_imagingcms", "_imagingft", "_imagingtk", "ImageTk")),
    *(f"PyQt6.Qt{name}" for name in ("Network", "PrintSupport", "Test")),
    *(f"numba.np.ufunc.{name}pool" for name in ("omp", "tbb")),  # the kernels run on plain threads
    "pyqtgraph.opengl",
)

# Patterns for a file's place in the bundle. The first that matches says whether it stays.
_FILES = (
    ("spekpy/data/tables/advanced/KQP.npz", False),  # 90 MB, for a model of the tube that is not used
    ("PyQt6/Qt6/translations/*", False),
    *((f"PyQt6/Qt6/plugins/platforms/*q{name}*", True) for name in ("xcb", "wayland", "windows", "cocoa", "offscreen")),
    *((f"PyQt6/Qt6/plugins/imageformats/*q{name}.*", True) for name in ("svg", "jpeg")),
    ("PyQt6/Qt6/plugins/platformthemes/*gtk3*", False),  # it would need the GTK that it was built with
    *(
        (f"PyQt6/Qt6/plugins/{name}/*", False)
        for name in ("platforms", "imageformats", "egldeviceintegrations", "generic", "tls", "networkinformation")
    ),
    *((f"*Qt{name}*", False) for name in ("6Pdf", "Pdf", "6Network", "Network", "6EglFS", "6EglFs")),
    ("*/opengl32sw.dll", False),  # Qt draws without OpenGL here
    ("matplotlib/mpl-data/fonts/ttf/DejaVuSans*", True),
    ("matplotlib/mpl-data/fonts/ttf/DejaVuSerif*", False),
    *(
        (f"matplotlib/mpl-data/{name}/*", False)
        for name in ("sample_data", "images", "fonts/afm", "fonts/pdfcorefonts")
    ),
    ("pydicom/data/*_files/*", False),
    ("*/tests/*", False),
    ("*.pyi", False),
)

# The only libraries of a Linux system that are bundled: Python's own needs, and those of Qt that desktops often lack.
# Any other, such as libstdc++, libGL, libxcb or libz, would shadow the newer one that the host's Mesa was built for.
_SYSTEM_LIBRARIES = (
    "libpython3*",
    *(f"lib{name}.so*" for name in ("bz2", "ffi", "lzma", "mpdec", "uuid")),
    *(f"libxcb-{name}.so*" for name in ("cursor", "icccm", "image", "keysyms", "render*", "shape", "util", "xkb")),
    "libxkbcommon*",
)


def is_wanted(place: str) -> bool:
    path = PurePath(place).as_posix()
    return next((stays for pattern, stays in _FILES if fnmatchcase(path, pattern)), True)


def is_left_to_the_host(system_library: str) -> bool:
    return not any(fnmatchcase(PurePath(system_library).name, pattern) for pattern in _SYSTEM_LIBRARIES)
