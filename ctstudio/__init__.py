"""CT Studio: raw CT projections to electron density, mass density and stopping power.

The names in `__all__` are the public API, described in docs/python.md. Everything in the
subpackages is internal and may change.
"""

from ctstudio.api.calibrating import calibrate
from ctstudio.api.measuring import Region, check_energies, measure
from ctstudio.api.model_fit import ModelFit, fit_model
from ctstudio.api.saved_session import SavedSession, open_session
from ctstudio.app.phantoms import check_phantom
from ctstudio.app.storage.scanners import scanner_file
from ctstudio.common.errors import AccuracyWarning, InputError
from ctstudio.core.corrections import Calibration
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.calibration_file import open_calibration, save_calibration
from ctstudio.io.material_table import open_materials
from ctstudio.io.report_file import save_report
from ctstudio.io.scan_file import open_scan
from ctstudio.io.tigre_scan import from_tigre, to_tigre
from ctstudio.io.volume_file import open_volume, save_volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.qa.report import Report
from ctstudio.recon.methods import reconstruct, reconstruction_steps
from ctstudio.recon.methods.dira import Dira
from ctstudio.recon.methods.fbp import Fbp
from ctstudio.recon.methods.image_decomposition import ImageDecomposition
from ctstudio.recon.methods.impact import Impact
from ctstudio.recon.methods.joseph_spital import JosephSpital
from ctstudio.recon.methods.mono_sir import MonoSir
from ctstudio.recon.methods.one_step import OneStep
from ctstudio.recon.methods.poly_sir import PolySir
from ctstudio.recon.methods.polyquant import Polyquant
from ctstudio.recon.methods.projection_decomposition import ProjectionDecomposition
from ctstudio.recon.methods.pwls import Pwls
from ctstudio.recon.methods.water_curve_sir import WaterCurveSir
from ctstudio.recon.progress import Progress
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
