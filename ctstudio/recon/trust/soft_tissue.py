"""A patient's soft tissue as a check on the scan's description. A wrong scale or beam may leave no residual."""

from collections.abc import Iterator

import scipy

from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.implausible_beams import aluminium_equivalent_mm
from ctstudio.physics.library import find_material, material_set
from ctstudio.physics.tissue_classes import relative_attenuation
from ctstudio.preprocess.implausible_scans import CHECK_LENGTHS, is_of_a_body
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.recon.output import QuantityOutput
from ctstudio.recon.trust.materials import bulk_value, shows_patient
from ctstudio.recon.trust.patient import bulk_level, fullest_slices, looks_like_patient

SOFT_TISSUES = ("fat", "muscle")
LEAST_OF_FAT, MOST_OF_MUSCLE = 0.85, 1.08
BEYOND_ANY_BEAM = 2.0  # a factor that neither a filter nor scatter explains
LEAST_SHOWN = 0.5  # of the object's width. A smaller grid may hold just a lung or a bone
UNFILTERED = (
    "The object looks like a patient, but the tube is stated to have no filter. A medical tube has some, and "
    "then densities are far too low. State 'filters_mm', or let the run estimate them."
)


def check_soft_tissue(volume: Volume, output: QuantityOutput, *, is_fit_poor: bool) -> Iterator[str]:
    """Warn if the object is taken for tissue and looks like a patient, but does not read like one."""
    model, (scan,), support = output.material_model, output.setup.scans, output.setup.object_support
    if not model or output.density_table or not {*material_set("tissues")} <= {*model.fit.materials}:
        return
    vacuum = vacuum_value(volume.quantity)
    fat, muscle = (find_material(one).quantity(volume.quantity, volume.energy_kev) - vacuum for one in SOFT_TISSUES)
    warning = _level_warning(bulk_value(volume) - vacuum, fat, muscle, is_fit_poor=is_fit_poor)
    if not (warning and _shows_enough(volume.grid, support)):
        is_unfiltered = scan.beam and is_of_a_body(scan.beam, support) and aluminium_equivalent_mm(scan.beam) == 0
        warning = UNFILTERED if is_unfiltered else ""
    if warning and shows_patient(volume, output):
        yield warning


def check_soft_tissue_of_pair(volume: DualVolume, support: ObjectSupport, *, is_fit_poor: bool) -> Iterator[str]:
    """The same for several spectra, by the image at the higher energy."""
    if not _shows_enough(volume.grid, support):
        return
    tissues = list(map(find_material, SOFT_TISSUES))
    fat, muscle = relative_attenuation(tissues, volume.decomposition.energies_kev)[:, 1]
    high = volume.pair[1][fullest_slices(volume.pair[1])]
    bulk = bulk_level(scipy.ndimage.uniform_filter(high, (1, 3, 3)))
    if (warning := _level_warning(bulk, fat, muscle, is_fit_poor=is_fit_poor)) and looks_like_patient(
        high, volume.grid
    ):
        yield warning


def _level_warning(bulk: float, fat: float, muscle: float, *, is_fit_poor: bool) -> str:
    """What to say if the object is a patient. A poor fit names its own causes, but cannot see the scale."""
    if bulk <= 0 or LEAST_OF_FAT * fat < bulk < MOST_OF_MUSCLE * muscle:
        return ""
    finding = f"The object looks like a patient, but its soft tissue reads {bulk / muscle:.3g} times muscle."
    if not 1 / BEYOND_ANY_BEAM < bulk / muscle < BEYOND_ANY_BEAM:
        return f"{finding} {CHECK_LENGTHS}."
    return "" if is_fit_poor else f"{finding} Check the geometry, the spectrum with its filters, and the scatter."


def _shows_enough(grid: Grid, support: ObjectSupport) -> bool:
    return all(grid.shape[axis] * grid.voxel_mm[axis] > LEAST_SHOWN * support.width_mm for axis in (1, 2))
