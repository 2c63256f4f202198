"""Measuring regions and phantoms from a script."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from types import NoneType

from ctstudio.analysis.reference import Reference, quantity_key
from ctstudio.analysis.roi import OpenedRegions, Roi, disc
from ctstudio.api.checks import A_VOLUME, checked_list, checked_material
from ctstudio.api.saved_session import SavedSession
from ctstudio.app import phantoms
from ctstudio.common.errors import (
    InputError,
    checked_number,
    checked_path,
    error_context,
    issue_warnings,
    require_at_most,
    require_positive,
    require_type,
)
from ctstudio.common.limits import MOST_REGIONS
from ctstudio.core.volume import Volume
from ctstudio.io import report_file
from ctstudio.io.region_file import read_regions
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.material import Material
from ctstudio.qa.details import ReportDetails
from ctstudio.qa.energy_report import regions_against_energy
from ctstudio.qa.report import Report
from ctstudio.qa.reports import region_report


@dataclass(frozen=True, kw_only=True)
class Region:
    """A circle in an axial slice or, with a length, a cylinder along z.

    Parameters
    ----------
    name : str
        What the report calls it.
    x_mm, y_mm, z_mm : float, default 0
        Its centre, in mm from the isocentre.
    radius_mm : float
        Its radius, in mm.
    length_mm : float, default 0
        Its full length along z, in mm. Zero means the one slice that holds the centre.
    reference : float, str or Material, optional
        What it should read: a number in the volume's unit, a material, or a material's name.
    tolerance : float, optional
        How far its mean may be from the reference, in the volume's unit.

    Raises
    ------
    InputError
        If a value has the wrong type or is not finite. `measure` checks the sizes and the material.

    Examples
    --------
    >>> import ctstudio as ct
    >>> fat = ct.Region(name="Fat", y_mm=-100, radius_mm=6, reference="adipose", tolerance=0.02)
    """

    name: str
    x_mm: float = 0.0
    y_mm: float = 0.0
    z_mm: float = 0.0
    radius_mm: float
    length_mm: float = 0.0
    reference: float | str | Material | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        require_type(self.name, str, "name", "text")
        for name in ("x_mm", "y_mm", "z_mm", "radius_mm", "length_mm"):
            checked_number(getattr(self, name), name)
        if not isinstance(self.reference, str | Material | NoneType):
            checked_number(self.reference, "reference")
        if self.tolerance is not None:
            checked_number(self.tolerance, "tolerance")


def as_roi(region: Region | Roi, volume: Volume | None) -> Roi:
    """Return a region as the program holds it. Its numbers are in the unit of `volume`."""
    if isinstance(region, Roi):
        return region
    key, given = quantity_key(volume) if volume else "", region.reference
    with error_context(section=region.name):
        if not key and (region.tolerance is not None or not isinstance(given, str | Material | NoneType)):
            raise InputError("has a reference or a tolerance, whose unit is a volume's; give the volume")
        require_positive(region.radius_mm, "radius_mm")
        given = checked_material(given, "reference") if isinstance(given, str) else given
        reference = Reference(
            values={} if given is None or isinstance(given, Material) else {key: float(given)},
            material=given if isinstance(given, Material) else None,
            tolerances={} if region.tolerance is None else {key: float(region.tolerance)},
        )
        shape = disc(region.name, (region.z_mm, region.y_mm, region.x_mm), region.radius_mm, region.length_mm)
    return replace(shape, reference=reference)


Regions = Iterable[Region | Roi] | Mapping[str, Region | Roi] | SavedSession | str | PathLike[str]


def measure(
    volume: Volume, regions: Regions, reference: Volume | None = None, *, details: ReportDetails | None = None
) -> Report:
    """Measure regions of a volume, and compare each with what it should read.

    Parameters
    ----------
    volume : Volume
        What to measure. The report's numbers are in its unit.
    regions : list or dict of Region, SavedSession or path
        The regions, with positions in mm: your own, some from `open_regions`, those of a session, or those of any
        path that `open_regions` reads, such as an RTSTRUCT.
    reference : Volume, optional
        What a region is compared with if it has no reference of its own.
    details : ReportDetails, optional
        The tester, the comments and the rest, for the page to sign.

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
    require_type(volume, Volume, "volume", A_VOLUME)
    require_type(reference, (Volume, NoneType), "reference", "a Volume")
    require_type(details, (ReportDetails, NoneType), "details", "a ReportDetails")
    opened = opened_regions(regions, volume)
    report = region_report(volume, opened.rois, reference, opened.warnings)
    issue_warnings(report.warnings)
    return replace(report, typed_details=details or ReportDetails())


def check_energies(volume: DualVolume, regions: Regions) -> Report:
    """Plot the CT numbers of regions against the energy of virtual monoenergetic images.

    Parameters
    ----------
    volume : DualVolume
        The result of two or more scans.
    regions : list of Region, SavedSession or path
        As for `measure`. A region whose reference is a material is compared with it.

    Returns
    -------
    Report
        The mean, the error and the noise of each region in HU, against the energy in keV. `save_report` writes it.

    Raises
    ------
    InputError
        If the volume comes from one scan, there is no region, or two share a name.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> tank = ct.Shape(kind="cylinder", material="water", width_mm=150)
    >>> spectra = [ct.Spectrum(kvp=kvp, filters_mm={"Al": 6}) for kvp in (80, 140)]
    >>> scans = [ct.simulate(tank, geometry, spectrum, noise=False) for spectrum in spectra]
    >>> volume = ct.reconstruct(scans, ct.ProjectionDecomposition())
    >>> report = ct.check_energies(volume, [ct.Region(name="Water", radius_mm=20, reference="water")])
    >>> ct.save_report(report, "energies.json")
    """
    require_type(volume, Volume, "volume", "the result of reconstructing two or more scans")
    if not isinstance(volume, DualVolume):
        raise InputError("is not the result of a dual-energy method", file=volume.name)
    return regions_against_energy(volume, checked_regions(regions, volume))


def check_phantom(
    volume: Volume, phantom: str | PathLike[str] = "auto", *, details: ReportDetails | None = None
) -> Report:
    """Find a QA phantom in a volume, and run its tests.

    Parameters
    ----------
    volume : Volume
        A volume of the phantom, from any scanner. The report's numbers are in its unit.
    phantom : str or path, default "auto"
        The phantom's name, such as ``"catphan504"``, or the path of its file. ``"auto"`` recognises it.
    details : ReportDetails, optional
        The tester, the comments and the rest, for the page to sign.

    Returns
    -------
    Report
        The results of each test, and a verdict. `save_report` writes it.

    Raises
    ------
    InputError
        If the name is unknown, or the phantom is not found in the volume.

    Warns
    -----
    AccuracyWarning
        For each of the report's warnings.

    Examples
    --------
    A perfect volume of the phantom of the first demo passes:

    >>> import ctstudio as ct
    >>> rods = {
    ...     "Lung": (0, -52), "Adipose": (48.5, -26), "Blood": (48.5, 26),
    ...     "Pelvis, spongiosa": (0, 52), "Cranium, spongiosa": (-48.5, 26), "Mineral bone": (-48.5, -26),
    ... }
    >>> shapes = [ct.Shape(kind="cylinder", material="muscle", width_mm=196, height_mm=176)]
    >>> for name, (x, y) in rods.items():
    ...     shapes.append(ct.Shape(kind="cylinder", material=name, width_mm=28, x_mm=x, y_mm=y))
    >>> volume = ct.DigitalPhantom.from_shapes(shapes).truth(ct.Grid(shape=(1, 100, 110), voxel_mm=(2, 2, 2)))
    >>> report = ct.check_phantom(volume, "demo-phantom")
    >>> report.verdict, round(report.means["Adipose"], 2)
    ('pass', 0.95)
    """
    require_type(volume, Volume, "volume", A_VOLUME)
    checked_path(phantom, "phantom")
    require_type(details, (ReportDetails, NoneType), "details", "a ReportDetails")
    return replace(phantoms.check_phantom(volume, phantom), typed_details=details or ReportDetails())


def save_report(report: Report, path: str | PathLike[str]) -> None:
    """Write a report in the format that the ending of its path names.

    Parameters
    ----------
    report : Report
        From `measure`, `check_phantom` or `check_energies`, or the `report` of `compare_doses`.
    path : path
        It ends in ``.pdf``, ``.html``, ``.csv`` or ``.json``, and replaces any file there.

    Raises
    ------
    InputError
        If the ending is unknown, or the file cannot be written.

    Warns
    -----
    AccuracyWarning
        If no font on this computer has some letter of a name. The report then shows that letter's code.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(1, 32, 32), voxel_mm=(2, 2, 2))
    >>> volume = ct.Volume(values=np.ones(grid.shape), grid=grid, quantity="mass-density")
    >>> ct.save_report(ct.measure(volume, [ct.Region(name="Centre", radius_mm=10)]), "report.csv")
    """
    require_type(report, Report, "report", "from measure, check_phantom or check_energies")
    issue_warnings(report_file.save_report(report, checked_path(path)))


def checked_regions(regions: Regions, volume: Volume | None) -> list[Roi]:
    """Return the regions of any argument that stands for some, and warn of what their file holds besides."""
    opened = opened_regions(regions, volume)
    issue_warnings(opened.warnings)
    return list(opened.rois)


def opened_regions(regions: Regions, volume: Volume | None) -> OpenedRegions:
    """Return the regions of any argument that stands for some, with the warnings of their file."""
    require_type(regions, (Iterable, SavedSession, PathLike), "regions", "a list of Region, a session or a path")
    if isinstance(regions, str | PathLike):
        return read_regions(checked_path(regions, "regions"), volume.identity if volume else None)
    if isinstance(regions, SavedSession):
        rois = regions.regions
    else:
        listed = regions.values() if isinstance(regions, Mapping) else regions
        given = checked_list(listed, (Region, Roi), "regions", "Region")
        require_at_most(len(given), MOST_REGIONS, "regions", "regions")
        rois = tuple(as_roi(one, volume) for one in given)
    if not rois or len({roi.name for roi in rois}) < len(rois):
        raise InputError("must be one or more, each with a name of its own", field="regions")
    return OpenedRegions(rois)
