"""Measuring regions from a script."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from types import NoneType

from ctstudio.analysis.reference import Reference, quantity_key
from ctstudio.analysis.roi import Roi, disc
from ctstudio.api.saved_session import SavedSession
from ctstudio.common.errors import InputError, error_context, issue_warnings, require_positive, require_type
from ctstudio.core.volume import Volume
from ctstudio.io.region_file import open_regions
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.qa.energy_report import regions_against_energy
from ctstudio.qa.report import Report
from ctstudio.qa.reports import region_report


@dataclass(frozen=True, kw_only=True)
class Region:
    """A circle in an axial slice or, with a length, a cylinder along z.

    `reference` is what it should read: a material, its name, or a number. Numbers are in the volume's unit.
    """

    name: str
    x_mm: float = 0.0
    y_mm: float = 0.0
    z_mm: float = 0.0
    radius_mm: float
    length_mm: float = 0.0
    reference: float | str | Material | None = None
    tolerance: float | None = None

    def _roi(self, volume: Volume) -> Roi:
        key, given = quantity_key(volume), self.reference
        with error_context(section=self.name):
            require_positive(self.radius_mm, "radius_mm")
            given = find_material(given) if isinstance(given, str) else given
            reference = Reference(
                values={} if given is None or isinstance(given, Material) else {key: float(given)},
                material=given if isinstance(given, Material) else None,
                tolerances={} if self.tolerance is None else {key: float(self.tolerance)},
            )
            shape = disc(self.name, (self.z_mm, self.y_mm, self.x_mm), self.radius_mm, self.length_mm)
        return replace(shape, reference=reference)


Regions = Iterable[Region] | SavedSession | str | PathLike[str]


def measure(volume: Volume, regions: Regions, reference: Volume | None = None) -> Report:
    """Measure regions of a volume, and compare each with what it should read.

    Parameters
    ----------
    volume : Volume
        What to measure. The report's numbers are in its unit.
    regions : list of Region, SavedSession or path
        The regions, with positions in mm: a list, those of a session, or those of a regions file.
    reference : Volume, optional
        What a region is compared with if it has no reference of its own.

    Returns
    -------
    Report
        The mean, the spread and the error of each region. `save_report` writes it.

    Raises
    ------
    InputError
        If there is no region, two share a name, or the regions file cannot be read.

    Warns
    -----
    AccuracyWarning
        For each of the report's warnings.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(1, 32, 32), voxel_mm=(2, 2, 2))
    >>> volume = ct.Volume(values=np.full(grid.shape, 1.02), grid=grid, quantity="mass-density")
    >>> report = ct.measure(volume, [ct.Region(name="Centre", radius_mm=10, reference="water")])
    >>> round(report.means["Centre"], 3)
    1.02
    """
    require_type(volume, Volume, "volume", "from reconstruct or open_volume")
    require_type(reference, (Volume, NoneType), "reference", "a Volume")
    report = region_report(volume, _rois(regions, volume), reference)
    issue_warnings(report.warnings)
    return report


def check_energies(volume: DualVolume, regions: Regions) -> Report:
    """Plot regions against the energy of virtual monoenergetic images."""
    if not isinstance(volume, DualVolume):
        raise InputError("is not the result of a dual-energy method", file=volume.name)
    return regions_against_energy(volume, _rois(regions, volume))


def _rois(regions: Regions, volume: Volume) -> list[Roi]:
    require_type(regions, (Iterable, SavedSession, PathLike), "regions", "a list of Region, a session or a path")
    if isinstance(regions, str | PathLike):
        return list(open_regions(Path(regions)))
    rois = list(regions._rois) if isinstance(regions, SavedSession) else [one._roi(volume) for one in regions]
    if not rois or len({roi.name for roi in rois}) < len(rois):
        raise InputError("must be one or more, each with a name of its own", field="regions")
    return rois
