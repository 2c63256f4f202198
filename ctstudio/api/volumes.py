"""Opening and saving volumes from a script."""

from collections.abc import Sequence
from os import PathLike
from types import NoneType

from ctstudio.api.checks import A_VOLUME
from ctstudio.api.measuring import Regions, checked_regions
from ctstudio.common.arrays import frozen_vector
from ctstudio.common.errors import checked_count, checked_number, checked_path, issue_warnings, require_type
from ctstudio.core.identity import Identity
from ctstudio.core.implausible_volumes import check_volume
from ctstudio.core.volume import Volume
from ctstudio.io import volume_file
from ctstudio.io.volumes.export_choices import ExportChoices


def open_volume(
    path: str | PathLike[str],
    *,
    quantity: str | None = None,
    energy_kev: float | None = None,
    voxel_mm: Sequence[float] | None = None,
    series: int | None = None,
) -> Volume:
    """Read a volume from DICOM, NIfTI, NRRD, MetaImage, TIFF or NumPy.

    The optional arguments say what the file does not say. They convert nothing.

    Parameters
    ----------
    path : path
        The file. For DICOM, it is a folder, a zip, or one file of a series.
    quantity : str, optional
        What the values are, such as ``"hu"`` or ``"mass-density"``.
    energy_kev : float, optional
        The energy of attenuation or CT numbers, in keV.
    voxel_mm : three floats, optional
        The sides of a voxel in mm, as z, y, x.
    series : int, optional
        Which DICOM series of a folder to read, counted from 1.

    Returns
    -------
    Volume
        It has its uncertainty if the file that `save_volume` wrote for that still lies beside it.

    Raises
    ------
    InputError
        If the file cannot be read, or neither it nor an argument says what is needed.

    Warns
    -----
    AccuracyWarning
        For each of the volume's warnings.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> np.save("density.npy", np.ones((4, 16, 16)))
    >>> print(ct.open_volume("density.npy", quantity="mass-density", voxel_mm=(2, 1, 1)).grid)
    16 × 16 × 4 voxels of 1 × 1 × 2 mm
    """
    require_type(quantity, (str, NoneType), "quantity", "a name such as 'hu'")
    return volume_file.open_volume(
        checked_path(path),
        quantity=quantity,
        energy_kev=None if energy_kev is None else checked_number(energy_kev, "energy_kev"),
        voxel_mm=None if voxel_mm is None else frozen_vector(voxel_mm, "voxel_mm").tolist(),
        series=None if series is None else checked_count(series, "series"),
    )


def save_volume(
    volume: Volume,
    path: str | PathLike[str],
    *,
    anonymous: bool = False,
    identity: Identity | None = None,
    identity_from: str | PathLike[str] | None = None,
    identity_series: int | None = None,
    own_frame: bool = False,
    isocentre_mm: Sequence[float] | None = None,
    numbers: str = "values",
    series_description: str = "",
    series_number: int | None = None,
    regions: Regions | None = None,
) -> None:
    """Write a volume in the format that the ending of its path names.

    A DICOM series keeps the volume's patient, study, position and frame of reference. The arguments after
    `anonymous` change that, and are for DICOM alone. No other format holds a patient's data.

    Parameters
    ----------
    volume : Volume
        What to write, in its own unit.
    path : path
        It ends in ``.npy``, ``.nii``, ``.nii.gz``, ``.nrrd``, ``.mha`` or ``.tif``, and replaces any file there.
        With no ending, it is a new or empty folder for a DICOM series. The volume's uncertainty, if it has one, is
        written beside it, under the same name followed by ``.uncertainty.npz``.
    anonymous : bool, default False
        Whether to leave out the identity, the dates, the provenance and every text that could name the source.
    identity : Identity, optional
        Its fields that are not empty replace those of the volume, or those of `identity_from`.
    identity_from : path, optional
        A CT series (a folder, a zip or one file) whose patient, study and frame of reference are taken.
        Taking the frame asserts that the series' coordinates and the volume's agree. `register` makes them agree.
    identity_series : int, optional
        Which series of `identity_from`, counted from 1.
    own_frame : bool, default False
        Whether to take only the patient and the study from that series.
    isocentre_mm : three floats, optional
        Where the volume's origin, which is a scan's isocentre, lies in the frame that is taken: z, y, x in mm.
    numbers : {"values", "planning", "planning-extended"}, default "values"
        What the pixels hold. For a planning system, a density or stopping power d is written as 1000 (d - 1) HU,
        up to 3071 HU, or 24000 HU if extended. Its table goes beside the folder, as ``.density-table.csv``.
    series_description : str, optional
        By default, the volume's name and quantity.
    series_number : int, optional
        By default, one that follows from the run.
    regions : list or dict of Region, SavedSession or path, optional
        Regions as for `measure`, to be written into the folder as the RTSTRUCT ``RS.dcm``.

    Raises
    ------
    InputError
        If the ending is unknown, a choice does not suit the format or the volume, or the file cannot be written.
        An earlier file is then left as it was.

    Warns
    -----
    AccuracyWarning
        If values are clipped, another patient's ID is replaced, or the volume does not fit the frame that is taken.
        Also if its values or its voxel size is implausible.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(4, 16, 16), voxel_mm=(2, 1, 1))
    >>> volume = ct.Volume(values=np.ones(grid.shape), grid=grid, quantity="mass-density")
    >>> ct.save_volume(volume, "density.nrrd")
    >>> ct.open_volume("density.nrrd").label
    'Mass density (g/cm³)'
    >>> ct.save_volume(volume, "for-planning", identity=ct.Identity(patient_id="QA-7"), numbers="planning")
    >>> ct.open_volume("for-planning").identity.patient_id
    'QA-7'
    """
    require_type(volume, Volume, "volume", A_VOLUME)
    require_type(identity, (Identity, NoneType), "identity", "an Identity, or None")
    for name, flag in (("anonymous", anonymous), ("own_frame", own_frame)):
        require_type(flag, bool, name, "True or False")
    for name, text in (("numbers", numbers), ("series_description", series_description)):
        require_type(text, str, name, "text")
    choices = ExportChoices(
        is_anonymous=anonymous,
        picked=volume_file.picked_series(
            None if identity_from is None else checked_path(identity_from, "identity_from"),
            None if identity_series is None else checked_count(identity_series, "identity_series"),
        ),
        keeps_own_frame=own_frame,
        isocentre_mm=None if isocentre_mm is None else tuple(frozen_vector(isocentre_mm, "isocentre_mm").tolist()),
        typed=identity.stated() if identity else {},
        numbers=numbers,
        series_description=series_description,
        series_number=None if series_number is None else checked_count(series_number, "series_number", least=0),
        rois=() if regions is None else tuple(checked_regions(regions, volume)),
    )
    if export := volume_file.save_volume(volume, checked_path(path), choices):
        issue_warnings(export.warnings)
    issue_warnings(text for text in check_volume(volume) if text not in volume.warnings)
