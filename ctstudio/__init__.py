"""CT Studio: raw CT projections to electron density, mass density and stopping power.

The names in `__all__` are the public API, described in docs/python.md. Everything in the
subpackages is internal and may change.
"""

from ctstudio.data.corrections import Calibration
from ctstudio.data.errors import AccuracyWarning, InputError
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.formats.calibration_file import open_calibration, save_calibration
from ctstudio.formats.material_table import open_materials
from ctstudio.formats.report_file import save_report
from ctstudio.formats.scan_file import open_scan
from ctstudio.formats.tigre_scan import from_tigre, to_tigre
from ctstudio.formats.volume_file import open_volume, save_volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.qa.report import Report
from ctstudio.reconstruction.methods import reconstruct, reconstruction_steps
from ctstudio.reconstruction.methods.dira import Dira
from ctstudio.reconstruction.methods.fbp import Fbp
from ctstudio.reconstruction.methods.image_decomposition import ImageDecomposition
from ctstudio.reconstruction.methods.impact import Impact
from ctstudio.reconstruction.methods.joseph_spital import JosephSpital
from ctstudio.reconstruction.methods.mono_sir import MonoSir
from ctstudio.reconstruction.methods.one_step import OneStep
from ctstudio.reconstruction.methods.poly_sir import PolySir
from ctstudio.reconstruction.methods.polyquant import Polyquant
from ctstudio.reconstruction.methods.projection_decomposition import ProjectionDecomposition
from ctstudio.reconstruction.methods.pwls import Pwls
from ctstudio.reconstruction.methods.water_curve_sir import WaterCurveSir
from ctstudio.reconstruction.model_fit import ModelFit, fit_model
from ctstudio.reconstruction.progress import Progress
from ctstudio.session.keeping.scanners import scanner_file
from ctstudio.session.phantoms import check_phantom
from ctstudio.session.scripting.calibrating import calibrate
from ctstudio.session.scripting.measuring import Region, check_energies, measure
from ctstudio.session.scripting.saved import SavedSession, open_session
from ctstudio.version import VERSION

__version__ = VERSION
__all__ = [
    "AccuracyWarning",
    "Calibration",
    "Dira",
    "DualVolume",
    "Fbp",
    "Grid",
    "ImageDecomposition",
    "Impact",
    "InputError",
    "JosephSpital",
    "Material",
    "ModelFit",
    "MonoSir",
    "OneStep",
    "PolySir",
    "Polyquant",
    "Progress",
    "ProjectionDecomposition",
    "Pwls",
    "Region",
    "Report",
    "SavedSession",
    "Scan",
    "Volume",
    "WaterCurveSir",
    "calibrate",
    "check_energies",
    "check_phantom",
    "find_material",
    "fit_model",
    "from_tigre",
    "measure",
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
    "scanner_file",
    "to_tigre",
]
