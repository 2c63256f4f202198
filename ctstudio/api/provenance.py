"""The public calls that read how a volume was made, and make it again."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from ctstudio.common.errors import checked_path, issue_warnings, require_type
from ctstudio.core.corrections import Calibration
from ctstudio.core.provenance import Provenance
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.provenance_file import open_exported
from ctstudio.recon.methods import final_volume
from ctstudio.recon.repeat import OtherInputError, RepeatedRun


def open_provenance(path: str | PathLike[str], *, volume: int | None = None) -> Provenance:
    """Read the record of how a volume was made, from the volume's file or from a report on it.

    Parameters
    ----------
    path : str or path
        What `save_volume` or `save_report` wrote, in any of their formats.
    volume : int, optional
        Which of a report's volumes, counted from 1. It is needed only if the report measures several.

    Returns
    -------
    Provenance

    Raises
    ------
    InputError
        If the file cannot be read or holds no provenance, or if its values have been changed since it was written.

    Examples
    --------
    >>> import tempfile
    >>> import ctstudio as ct
    >>> record = ct.Provenance(release="0.1.0", method="fbp", settings={"cutoff": 0.8}, inputs=())
    >>> grid = ct.Grid(shape=(1, 1, 2), voxel_mm=(1, 1, 1))
    >>> volume = ct.Volume(values=[[[1.0, 1.9]]], grid=grid, quantity="mass-density", provenance=record)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ct.save_volume(volume, f"{folder}/density.nii")
    ...     ct.open_provenance(f"{folder}/density.nii").settings
    {'cutoff': 0.8}
    """
    require_type(path, (str, PathLike), "path", "the path of a volume or a report")
    if volume is not None:
        require_type(volume, int, "volume", "a whole number, counted from 1")
    return open_exported(checked_path(path)).provenance(volume)


def repeat_reconstruction(
    provenance: Provenance,
    inputs: Scan | Sequence[Scan] | Sequence[Volume],
    *,
    calibration: Calibration | Sequence[Calibration] = (),
    allow_other_input: bool = False,
    **options: Any,
) -> Volume:
    """Run a recorded reconstruction again.

    The method, its settings, the geometry, the grid, the beam and the calibration all come from the record.
    The scans are corrected, binned and cropped as they were for the first run.

    Parameters
    ----------
    provenance : Provenance
        From `Volume.provenance` or `open_provenance`.
    inputs : Scan, or sequence of Scan or of Volume
        What the first run was given, in the same order. A scan may be just as `open_scan` returns it.
    calibration : Calibration or sequence of Calibration, optional
        Needed only if the first run used a map of pixel gains that is too large for the record.
    allow_other_input : bool, default False
        Whether values that are not the recorded ones give a warning, and not an error.
    **options
        Options of the method. Give those that are recorded only by a digest, such as ``segmentation``.
        Any other, such as ``device``, replaces the recorded value, with a warning.

    Returns
    -------
    Volume
        The result of the run, in the quantity of its settings.

    Raises
    ------
    InputError
        If an input is not the recorded one or is missing, or if this release lacks the method or one of its options.

    Warns
    -----
    AccuracyWarning
        If the release, an option or an input differs from the record, and for each of the volume's own warnings.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> tank = ct.Shape(kind="cylinder", material="water", width_mm=150)
    >>> scan = ct.simulate(tank, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> first = ct.reconstruct(scan, ct.Fbp(cutoff=0.8, materials="water"))
    >>> again = ct.repeat_reconstruction(first.provenance, scan)
    >>> bool((again.values == first.values).all())
    True
    """
    require_type(provenance, Provenance, "provenance", "from Volume.provenance or open_provenance")
    require_type(allow_other_input, (bool, np.bool_), "allow_other_input", "True or False")
    given: list[Any] = list(inputs) if isinstance(inputs, tuple | list) else [inputs]
    calibrations: list[Any] = list(calibration) if isinstance(calibration, tuple | list) else [calibration]
    for one in given:
        require_type(one, (Scan, Volume), "inputs", "a scan from open_scan, or several scans or volumes")
    for one in calibrations:
        require_type(one, Calibration, "calibration", "from calibrate or open_calibration")
    run = RepeatedRun(provenance, allow_other_input)
    try:
        settings, subject = run.settings(options), run.subject(given, calibrations)
    except OtherInputError as error:
        error.cause += " To run on it all the same, set allow_other_input."
        raise
    volume = run.finished(final_volume(subject, settings))
    issue_warnings(volume.warnings)
    return volume
