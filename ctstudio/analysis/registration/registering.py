"""One volume moved onto another's grid, with the words for what was done."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import scipy

from ctstudio.analysis.registration import itk
from ctstudio.analysis.registration.field_finding import field_of_view
from ctstudio.analysis.registration.matching import Match, MatchProgress, find_match
from ctstudio.analysis.registration.motion import from_indices, into_frame, moved, parameters_of
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.core.field_of_view import FieldOfView
from ctstudio.core.grid import Grid
from ctstudio.core.identity import Identity
from ctstudio.core.implausible_volumes import check_volume, warnings_with_doubts
from ctstudio.core.small_turn import Triple
from ctstudio.core.trust_text import REGISTERED_TO
from ctstudio.core.uncertainty import Uncertainty
from ctstudio.core.volume import QUANTITIES, Volume, vacuum_value

LEAST_PIXELS = 8
WORKING_BYTES = 400_000_000
SLAB_VOXELS = 2_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Registration:
    """A rigid match, as `register` returns it. All triples are z, y, x, along the patient's axes as in DICOM.

    The moving volume is turned about `centre_mm`, first about x, then y, then z, and is then shifted.

    Attributes
    ----------
    volume : Volume
        The moving volume on the fixed one's grid, and in its frame of reference.
    shift_mm : three floats
        How far the centre moves, in mm. It includes any distance between the two frames' origins.
    turn_deg : three floats
        The right-handed turns about z, y and x, in degrees.
    centre_mm : three floats
        The centre of the moving volume's grid, in its own frame of reference.
    correlation : float
        How well the two volumes' detail agrees after the match, up to 1.
    description : str
        All of that in words. It is among the volume's notes too.
    warnings : tuple of str
        Why the match may be wrong. They are among the volume's warnings too.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import ctstudio as ct
    >>> oval = ct.Shape(kind="cylinder", material="water", width_mm=120, height_mm=80)
    >>> fixed = ct.DigitalPhantom.from_shapes([oval]).truth(ct.Grid(shape=(1, 64, 80), voxel_mm=(2, 2, 2)))
    >>> moving = replace(fixed, grid=replace(fixed.grid, centre_mm=(0, 0, 7)))
    >>> round(ct.register(moving, to=fixed).shift_mm[2])
    -7
    """

    volume: Volume = field(repr=False)
    shift_mm: Triple
    turn_deg: Triple
    centre_mm: Triple
    correlation: float
    description: str = field(repr=False)
    warnings: tuple[str, ...]


def register(moving: Volume, fixed: Volume, progress: MatchProgress | None = None) -> Registration:
    """Match `moving` to `fixed`, and resample it. Raises `InputError` if the two do not match."""
    progress = progress or (lambda _share, _stage: None)
    named = replace(fixed, name=fixed.name or "the fixed volume"), replace(moving, name=moving.name or "moving volume")
    for one in named:
        if one.quantity not in QUANTITIES:
            raise InputError(f"holds {one.label}; register CT numbers, attenuation or a density", file=one.name)
        if min(one.grid.shape[1:]) < LEAST_PIXELS:
            raise InputError(f"has too few voxels to be registered: {one.grid}", file=one.name)
    require_memory(4 * (fixed.grid.voxel_count + moving.grid.voxel_count) + WORKING_BYTES, what="the registration")
    progress(0.0, "Finding the fields of view")
    seen = [(*one.coverage, field_of_view(one, other)) for one, other in ((fixed, moving), (moving, fixed))]
    match = find_match(*named, seen, progress)
    onto_fixed = np.linalg.inv(match.motion)
    centre_mm = moved(into_frame(moving.small_turn), moving.grid.centre_mm)
    in_frames = into_frame(fixed.small_turn) @ onto_fixed @ np.linalg.inv(into_frame(moving.small_turn))
    parameters = parameters_of(in_frames, centre_mm)
    centre_shift_mm = moved(onto_fixed, moving.grid.centre_mm) - fixed.grid.centre_mm
    coverage = tuple(one.moved(onto_fixed[:3, :3], centre_shift_mm) for one in seen[1])
    description = _description(named[0].name, parameters, centre_mm, match)
    warnings = tuple(
        f"Registration to {named[0].name}: {text}"
        for text in (*check_volume(fixed), *_other_patient(moving, fixed), *match.warnings)
    )
    volume = _resampled(moving, fixed, match.motion, coverage, progress)
    description += _about_coverage(volume)
    return Registration(
        volume=replace(volume, notes=(*moving.notes, description), warnings=(*warnings_with_doubts(moving), *warnings)),
        shift_mm=tuple(parameters[3:].tolist()),
        turn_deg=tuple(parameters[:3].tolist()),
        centre_mm=tuple(centre_mm.tolist()),
        correlation=match.correlation,
        description=description,
        warnings=(*(text for text in check_volume(moving) if text not in moving.warnings), *warnings),
    )


def _description(name: str, parameters: Floats, centre_mm: Floats, match: Match) -> str:
    def xyz(numbers: Floats, unit: str) -> str:
        return ", ".join(f"{axis} {number:+z.2f}{unit}" for axis, number in zip("xyz", numbers[::-1], strict=True))

    return (
        f"{REGISTERED_TO} {name}{', in the axial plane alone' if match.is_in_plane else ''}: turned about "
        f"{xyz(parameters[:3], '°')} (in that order, right-handed, at {xyz(centre_mm, '')} mm), then shifted by "
        f"{xyz(parameters[3:], '')} mm, and interpolated linearly. The detail correlates by {match.correlation:.2f}."
    )


def _about_coverage(volume: Volume) -> str:
    percent = round(100 * volume.covered(np.s_[:, ::4, ::4]).mean())
    return f" It covers {percent} % of the grid; any other voxels hold vacuum, and are not measured."


def _other_patient(moving: Volume, fixed: Volume) -> list[str]:
    ids = {one.patient_id.strip() for one in (moving.identity, fixed.identity) if one and one.names_a_patient}
    return ["The two are of DIFFERENT PATIENTS, by their IDs."] if len(ids) > 1 else []


def _resampled(
    moving: Volume, fixed: Volume, motion: Floats, coverage: tuple[FieldOfView, ...], progress: MatchProgress
) -> Volume:
    """A plain volume, even of a dual-energy result. It holds vacuum where it does not cover the grid."""
    grid, vacuum = fixed.grid, vacuum_value(moving.quantity)
    volume = replace(
        Volume(**{one.name: getattr(moving, one.name) for one in fields(Volume)}),
        values=np.empty(grid.shape, np.float32),
        grid=grid,
        coverage=coverage,
        uncertainty=moving.uncertainty and _moved_bound(moving.uncertainty, grid, motion),
        identity=replace(moving.identity or Identity(), frame_of_reference_uid=fixed.frame_of_reference_uid()),
        patient_position=fixed.patient_position or moving.patient_position,
        small_turn=fixed.small_turn,
        source_series=None,
    )
    resampler, count = itk.Resampler(moving.values), max(SLAB_VOXELS // volume.values[0].size, 1)
    indices = np.linalg.inv(from_indices(moving.grid)) @ motion @ from_indices(grid)
    for first in range(0, grid.shape[0], count):
        progress(0.85 + 0.15 * first / grid.shape[0], "Resampling")
        slab, from_slab = volume.values[first : first + count], indices.copy()
        from_slab[:, 3] += first * indices[:, 0]
        slab[:] = resampler.resampled(from_slab, slab.shape)
        slab[~volume.covered(np.s_[first : first + count, :, :])] = vacuum
    return volume


def _moved_bound(bound: Uncertainty, grid: Grid, motion: Floats) -> Uncertainty:
    """The bound is of a mean over 10 mm, which interpolation hardly changes. So each cell takes the nearest."""
    size_mm = np.multiply(grid.shape, grid.voxel_mm)
    shape = np.minimum(np.ceil(size_mm / bound.grid.voxel_mm), grid.shape)
    cells = replace(grid, shape=tuple(shape), voxel_mm=tuple(size_mm / shape))
    indices = np.linalg.inv(from_indices(bound.grid)) @ motion @ from_indices(cells)
    parts = {
        name: scipy.ndimage.affine_transform(values, indices, output_shape=cells.shape, order=0, mode="nearest")
        for name, values in bound.parts.items()
    }
    return replace(bound, parts=parts, grid=cells)
