"""The materials as an assumption: what an object's bulk would read if it were of others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.backends.projector import z_first
from ctstudio.common.arrays import Floats
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.material import WATER, hounsfield
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.filtered_back_projection import back_projected
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.chosen_fit import chosen_fit
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.output import QuantityOutput
from ctstudio.recon.progress import finished
from ctstudio.recon.settings import DefaultName
from ctstudio.recon.trust.patient import bulk_level, fullest_slices, looks_like_patient
from ctstudio.recon.trust.sinogram import sinograms

OTHER_MATERIALS = ("Water", "PMMA", "plastics")
NOT_A_PATIENT = "The object does not look like a patient, and its materials were not named, so tissues are assumed."
NOTABLE_DIFFERENCE = 0.01
LEAST_SHOWN, FEWEST_VOXELS_ACROSS, SLICE_SIDE = 0.8, 48, 128
TRIED_FACTORS = np.geomspace(0.25, 4, 81)


def shows_patient(volume: Volume, output: QuantityOutput) -> bool:
    """Whether a method's result, or else the object that its grid shows too little of, looks like a patient."""
    # Bone and fat stand out more in attenuation than in density.
    values = _in_fitted_unit(_fullest(volume) + vacuum_value(volume.quantity), output)
    if looks_like_patient(ConversionCurve(output.curve.values, output.curve.unknowns).read(values), volume.grid):
        return True
    grid, support = volume.grid, output.setup.object_support
    for axis in (1, 2):
        (low_mm, high_mm), (first_mm, last_mm) = support.bounds_mm(axis), grid.bounds_mm(axis)
        shown_mm = min(high_mm, last_mm) - max(low_mm, first_mm)
        if shown_mm < max(LEAST_SHOWN * (high_mm - low_mm), FEWEST_VOXELS_ACROSS * grid.voxel_mm[axis]):
            return looks_like_patient(*_whole_slice(output))
    return False


def bulk_value(volume: Volume) -> float:
    """What the object's main material reads, in the volume's unit."""
    return vacuum_value(volume.quantity) + bulk_level(scipy.ndimage.uniform_filter(_fullest(volume), (1, 3, 3)))


def other_readings(value: float, output: QuantityOutput) -> dict[str, float]:
    """What matter that reads `value` would read with each of `OTHER_MATERIALS`, in the same unit.

    That is the value which, by their fit, darkens a typical ray as much. The output needs a beam, and no density table.
    """
    model, typical = output.materials, output.setup.object_support.typical_line_integral
    fitted = float(_in_fitted_unit(np.array(value), output))
    lengths_mm = model.typical_depth_mm * TRIED_FACTORS**2
    length_mm = np.interp(typical, _line_integrals(model.fit, fitted, lengths_mm, model.spectrum), lengths_mm)
    readings, values = {}, fitted * TRIED_FACTORS
    for name in OTHER_MATERIALS:
        settings = replace(output.fit_settings, materials=name, metal=None, knees=None)
        fit = replace(chosen_fit(settings, output.quantity, output.energy_kev), steepness=None)
        reading = np.interp(typical, _line_integrals(fit, values, length_mm, model.spectrum), values)
        hu_at_kev = output.energy_kev if output.quantity == "hu" else None
        readings[name] = float(hounsfield(reading, hu_at_kev) if hu_at_kev else reading)
    return readings


def check_materials(volume: Volume, output: QuantityOutput) -> Iterator[str]:
    """Warn if the materials are only the default, and the object gives no reason to take it for tissue."""
    if not (output.material_model and isinstance(output.fit_settings.materials, DefaultName)) or output.density_table:
        return
    vacuum = vacuum_value(volume.quantity)
    if shows_patient(volume, output) or (bulk := bulk_value(volume)) <= vacuum:
        return
    readings = other_readings(bulk, output)
    if max(abs(reading - bulk) for reading in readings.values()) > NOTABLE_DIFFERENCE * (bulk - vacuum):
        number = "{:z.0f} HU" if volume.quantity == "hu" else "{:#.3g}" if bulk < 1 else "{:.3f}"
        *some, last = (f"{number.format(reading)} as {name}" for name, reading in readings.items())
        yield (
            f"{NOT_A_PATIENT} Its bulk reads {number.format(bulk)}, and would read {', '.join(some)} and {last}. "
            "Set 'materials' to what it is made of."
        )


def _fullest(volume: Volume) -> Floats:
    """A few slices, less the value of vacuum."""
    vacuum = vacuum_value(volume.quantity)
    return volume.values[fullest_slices(volume.values, vacuum)] - vacuum


def _whole_slice(output: QuantityOutput) -> tuple[Floats, Grid]:
    """A quick image of the whole object in one plane."""
    (channel,), support = output.setup.channels, output.setup.object_support
    planes = sinograms(channel.measurements, support.radius_mm)
    plane = planes[len(planes) // 2]
    lengths_mm = output.materials.linearisation.length_mm(plane.integrals)[:, None]
    grid = Grid(shape=(1, SLICE_SIDE, SLICE_SIDE), voxel_mm=(2 * support.radius_mm / SLICE_SIDE,) * 3)
    space = ImageSpace(grid, field_support(plane.geometry, grid))
    image = finished(
        back_projected(lengths_mm.__getitem__, plane.geometry, space, Filtering("hann"), support.overhang_mm)
    )
    return z_first(image), grid


def _in_fitted_unit(values: Floats, output: QuantityOutput) -> Floats:
    """CT numbers are fitted as attenuation."""
    if output.quantity != "hu":
        return values
    return (1 + values / 1000) * WATER.quantity("attenuation", output.energy_kev)


def _line_integrals(
    fit: AttenuationFit, values: Floats | float, lengths_mm: Floats | float, spectrum: DetectedSpectrum
) -> Floats:
    """Behind several values of one length, or several lengths of one value."""
    per_mm = np.maximum(fit.attenuation_per_mm(np.atleast_1d(values), spectrum.energies_kev), 0)
    return -np.log(np.maximum(np.exp(-per_mm * np.reshape(lengths_mm, (-1, 1))) @ spectrum.typical, 1e-300))
