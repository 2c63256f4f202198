"""The public names, which the package loads when the first of them is used."""

from ctstudio.analysis.registration.registering import Registration
from ctstudio.api.calibrating import calibrate, calibration_report, open_calibration, save_calibration, scanner_file
from ctstudio.api.digital_phantom import DigitalPhantom, Shape
from ctstudio.api.doses import ComparedDoses, compare_doses, save_doses
from ctstudio.api.folders import check_folder
from ctstudio.api.materials import find_material, open_materials
from ctstudio.api.measuring import Region, check_energies, check_phantom, measure, save_report
from ctstudio.api.model_fit import ModelFit, fit_model
from ctstudio.api.projecting import Projector
from ctstudio.api.provenance import open_provenance, repeat_reconstruction
from ctstudio.api.reconstructing import reconstruct, reconstruction_steps
from ctstudio.api.regions import open_regions, region_mask, save_regions
from ctstudio.api.registering import register
from ctstudio.api.saved_session import SavedSession, open_session
from ctstudio.api.scans import from_tigre, line_integrals, open_scan, save_scan, to_tigre
from ctstudio.api.simulating import simulate
from ctstudio.api.spectrum import Spectrum
from ctstudio.api.trends import keep_result, with_trend
from ctstudio.api.volumes import open_volume, save_volume
from ctstudio.common.errors import AccuracyWarning, InputError
from ctstudio.core.corrections import Calibration
from ctstudio.core.estimate import Estimate
from ctstudio.core.geometry import Geometry
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.core.grid import Grid
from ctstudio.core.identity import Identity
from ctstudio.core.provenance import Provenance
from ctstudio.core.scan import Scan
from ctstudio.core.uncertainty import Uncertainty
from ctstudio.core.volume import Volume
from ctstudio.dose.plan import DosePlan, GammaCriteria
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.material import Material
from ctstudio.qa.details import ReportDetails
from ctstudio.qa.folder_results import FolderResults
from ctstudio.qa.report import Report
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

__all__ = [
    "AccuracyWarning",
    "Calibration",
    "ComparedDoses",
    "DigitalPhantom",
    "Dira",
    "DosePlan",
    "DualVolume",
    "Estimate",
    "Fbp",
    "FolderResults",
    "GammaCriteria",
    "Geometry",
    "GoodnessOfFit",
    "Grid",
    "Identity",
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
    "Projector",
    "Provenance",
    "Pwls",
    "Region",
    "Registration",
    "Report",
    "ReportDetails",
    "SavedSession",
    "Scan",
    "Shape",
    "Spectrum",
    "Uncertainty",
    "Volume",
    "WaterCurveSir",
    "calibrate",
    "calibration_report",
    "check_energies",
    "check_folder",
    "check_phantom",
    "compare_doses",
    "find_material",
    "fit_model",
    "from_tigre",
    "keep_result",
    "line_integrals",
    "measure",
    "open_calibration",
    "open_materials",
    "open_provenance",
    "open_regions",
    "open_scan",
    "open_session",
    "open_volume",
    "reconstruct",
    "reconstruction_steps",
    "region_mask",
    "register",
    "repeat_reconstruction",
    "save_calibration",
    "save_doses",
    "save_regions",
    "save_report",
    "save_scan",
    "save_volume",
    "scanner_file",
    "simulate",
    "to_tigre",
    "with_trend",
]
