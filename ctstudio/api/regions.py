"""Regions from and to files, and as masks."""

from dataclasses import replace
from os import PathLike
from types import NoneType

from ctstudio.analysis.roi import Roi, mask_on
from ctstudio.api.checks import A_VOLUME
from ctstudio.api.measuring import Region, Regions, as_roi, checked_regions
from ctstudio.common.arrays import Mask
from ctstudio.common.errors import InputError, checked_path, issue_warnings, require_type
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.io import region_file
from ctstudio.qa.structure_checks import check_belonging, check_cut_off


def open_regions(path: str | PathLike[str], volume: Volume | None = None) -> dict[str, Roi]:
    """Read the structures of an RTSTRUCT, or the regions of a regions file or a table.

    Parameters
    ----------
    path : path
        The file. For structures it may also be a folder or a zip, whose structure sets are all read.
    volume : Volume, optional
        The volume that they are for. If some structures are in its frame of reference, the others are left out.

    Returns
    -------
    dict
        The regions by name, for `measure`, `region_mask` and `save_regions`. Each has a `name`, a `shape` and a
        `centre_mm` as z, y, x.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no region.

    Warns
    -----
    AccuracyWarning
        For structures that are left out, such as points, and for those of another patient or frame than the volume's.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(4, 16, 16), voxel_mm=(2, 1, 1))
    >>> volume = ct.Volume(values=np.zeros(grid.shape), grid=grid, quantity="hu")
    >>> ct.save_volume(volume, "series", regions=[ct.Region(name="Rod", radius_mm=5, length_mm=4)])
    >>> ct.open_regions("series")["Rod"].shape
    'structure'
    """
    require_type(volume, (Volume, NoneType), "volume", A_VOLUME)
    opened = region_file.read_regions(checked_path(path), volume.identity if volume else None)
    issue_warnings([*(check_belonging(opened.rois, volume) if volume else ()), *opened.warnings])
    return {roi.name: roi for roi in opened.rois}


def region_mask(region: Region | Roi, on: Volume | Grid) -> Mask:
    """Return which voxels have their centres in a region. These are the voxels that `measure` uses.

    Parameters
    ----------
    region : Region
        A `Region`, or one from `open_regions` or a session.
    on : Volume or Grid
        The voxels, of any size. A threshold needs a volume. So does the check of a structure's frame of reference.

    Returns
    -------
    ndarray of bool
        With the grid's shape, indexed ``[z, y, x]``.

    Raises
    ------
    InputError
        If a threshold is given only a grid.

    Warns
    -----
    AccuracyWarning
        If a structure reaches beyond the grid, or is of another patient or frame of reference than the volume.

    Examples
    --------
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(4, 16, 16), voxel_mm=(2, 1, 1))
    >>> int(ct.region_mask(ct.Region(name="Rod", radius_mm=5, length_mm=4), grid).sum())
    160
    """
    require_type(region, (Region, Roi), "region", "a Region, or one from open_regions")
    require_type(on, (Volume, Grid), "on", "a Volume or a Grid")
    roi = as_roi(replace(region, reference=None, tolerance=None), None) if isinstance(region, Region) else region
    issue_warnings([*(check_belonging([roi], on) if isinstance(on, Volume) else ()), *check_cut_off([roi], on)])
    return mask_on(roi, on)


def save_regions(regions: Regions, path: str | PathLike[str], volume: Volume | None = None) -> None:
    """Write regions as a regions file, or as an RTSTRUCT on the DICOM images that a volume was read from.

    For a volume that was not read from DICOM, `save_volume` writes a series and its RTSTRUCT together.

    Parameters
    ----------
    regions : list or dict of Region, SavedSession or path
        As for `measure`.
    path : path
        It ends in ``.toml`` or ``.dcm``, and replaces any file there.
    volume : Volume, optional
        The volume that the regions lie in. An RTSTRUCT needs it, and so does a `Region` with a number as its
        reference or with a tolerance.

    Raises
    ------
    InputError
        If the ending is unknown, an RTSTRUCT has no images to refer to, or the file cannot be written.

    Warns
    -----
    AccuracyWarning
        For regions of an RTSTRUCT that the volume cuts off or misses.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(4, 16, 16), voxel_mm=(2, 1, 1))
    >>> ct.save_volume(ct.Volume(values=np.zeros(grid.shape), grid=grid, quantity="hu"), "series")
    >>> ct.save_regions([ct.Region(name="Rod", radius_mm=5)], "RS.dcm", ct.open_volume("series"))
    >>> list(ct.open_regions("RS.dcm"))
    ['Rod']
    """
    require_type(volume, (Volume, NoneType), "volume", A_VOLUME)
    path, rois = checked_path(path), checked_regions(regions, volume)
    if path.suffix.lower() == ".toml":
        region_file.save_regions(rois, path)
    elif path.suffix.lower() != ".dcm":
        raise InputError("must end in .toml, or in .dcm for an RTSTRUCT", field="path", file=path)
    elif volume is None:
        raise InputError("is needed, since an RTSTRUCT refers to its images", field="volume")
    else:
        issue_warnings(region_file.save_structure_set(rois, volume, path))
