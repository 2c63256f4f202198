"""Opening and saving volumes from a script."""

from collections.abc import Sequence
from os import PathLike
from types import NoneType

from ctstudio.api.checks import A_VOLUME
from ctstudio.common.arrays import frozen_vector
from ctstudio.common.errors import checked_count, checked_number, checked_path, require_type
from ctstudio.core.volume import Volume
from ctstudio.io import volume_file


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


def save_volume(volume: Volume, path: str | PathLike[str]) -> None:
    """Write a volume in the format that the ending of its path names.

    Parameters
    ----------
    volume : Volume
        What to write, in its own unit.
    path : path
        It ends in ``.npy``, ``.nii``, ``.nii.gz``, ``.nrrd``, ``.mha`` or ``.tif``, and replaces any file there.
        With no ending, it is a new or empty folder for a DICOM series. The volume's uncertainty, if it has one, is
        written beside it, under the same name followed by ``.uncertainty.npz``.

    Raises
    ------
    InputError
        If the ending is unknown, or the file cannot be written. An earlier file is then left as it was.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(4, 16, 16), voxel_mm=(2, 1, 1))
    >>> ct.save_volume(ct.Volume(values=np.ones(grid.shape), grid=grid, quantity="mass-density"), "density.nrrd")
    >>> ct.open_volume("density.nrrd").label
    'Mass density (g/cm³)'
    """
    require_type(volume, Volume, "volume", A_VOLUME)
    volume_file.save_volume(volume, checked_path(path))
