"""CT Studio: raw CT projections to electron density, mass density and stopping power.

The names in `__all__` are the public API, described in docs/python.md. Everything in the
subpackages is internal and may change.
"""

from ctstudio.calibration.beam import calibrate
from ctstudio.data.errors import AccuracyWarning, InputError
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.formats.beam_file import open_calibration, save_calibration
from ctstudio.formats.material_table import open_materials
from ctstudio.formats.report_file import save_report
from ctstudio.formats.scan_file import open_scan
from ctstudio.formats.tigre_scan import from_tigre, to_tigre
from ctstudio.formats.volume_file import open_volume, save_volume
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.qa.report import Report
from ctstudio.reconstruction.methods import reconstruct, reconstruction_steps
from ctstudio.reconstruction.methods.fbp import Fbp
from ctstudio.reconstruction.methods.polyquant import Polyquant
from ctstudio.reconstruction.progress import Progress
from ctstudio.session.phantoms import check_phantom
from ctstudio.session.saved import SavedSession, open_session
from ctstudio.version import VERSION

__version__ = VERSION
__all__ = [
    "AccuracyWarning",
    "Fbp",
    "Grid",
    "InputError",
    "Material",
    "Polyquant",
    "Progress",
    "Report",
    "SavedSession",
    "Scan",
    "Volume",
    "calibrate",
    "check_phantom",
    "find_material",
    "from_tigre",
    "open_calibration",
    "open_materials",
    "open_scan",
    "open_session",
    "open_volume",
    "reconstruct",
    "reconstruction_steps",
    "save_calibration",
    "save_report",
    "save_volume",
    "to_tigre",
]
