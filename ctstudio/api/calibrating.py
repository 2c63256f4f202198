"""Calibrating from a script."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from types import NoneType

from ctstudio.api.checks import A_SCAN, checked_list
from ctstudio.app import calibration_report as reports
from ctstudio.app.calibrating import Bench, measure_all_of
from ctstudio.app.calibration_request import USUAL_WATER_MM, Request, known_materials
from ctstudio.app.storage import scanners
from ctstudio.common.errors import (
    InputError,
    checked_count,
    checked_number,
    checked_path,
    issue_warnings,
    require_type,
    require_within,
)
from ctstudio.core.beam import HIGHEST_KVP, LOWEST_KVP
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.scan import Scan
from ctstudio.io import calibration_file
from ctstudio.physics.material import DENSITY_RANGE_G_CM3, Material
from ctstudio.qa.report import Report

A_CALIBRATION = "from calibrate or open_calibration"


def calibrate(
    scan: Scan | None,
    material: str | Material | None = None,
    *,
    density_g_cm3: float | None = None,
    kvp: float | None = None,
    anode: str | None = None,
    measure: str | Sequence[str] = ("spectrum", "water-curve"),
    known: Calibration | None = None,
    inserts: Sequence[str | Material] = (),
    wedge: str | PathLike[str] | None = None,
    bone_g_cm3: float | None = None,
    water_mm: float = USUAL_WATER_MM,
    scatter: str | PathLike[str] | None = None,
    view_step: int = 1,
    density_table: str | PathLike[str] | None = None,
    phantom: str = "",
    method: str = "fbp",
) -> Calibration:
    """Measure parts of a scanner, and add them to what is known of it.

    Parameters
    ----------
    scan : Scan or None
        A scan with no calibration applied, or None where the parts come from tables.
    material : str or Material, optional
        What the body of the scanned object is made of. The spectrum and the water curve need it.
    density_g_cm3 : float, optional
        The body's mass density in g/cm³, in place of the usual one.
    kvp : float, optional
        The tube voltage in kV, if the scan does not state it. With neither, it is estimated.
    anode : str, optional
        The tube's anode, as in `Spectrum`, from whose spectrum the fit starts. By default it is the scan's, or ``"W"``.
    measure : str or list of str, default ("spectrum", "water-curve")
        The parts: ``"pixels"``, ``"axis"`` (the centre of rotation), ``"glare"``, ``"lag"``, ``"scatter"``,
        ``"spectrum"``, ``"water-curve"``, ``"bone"`` and ``"density"``. They are measured in that order.
    known : Calibration, optional
        What was measured earlier. It is applied to the scan, and kept in the result.
    inserts : list of str or Material, optional
        The other materials in the object. A name may end in its density in g/cm³, as in ``"Teflon=2.16"``.
    wedge : path, optional
        A table of step-wedge readings, from which the spectrum is fitted in place of the scan.
    bone_g_cm3 : float, optional
        The mass density of the scan's densest bone, in g/cm³. With it, ``"bone"`` is fitted to the scan.
    water_mm : float, default 200
        The depth of water in mm behind which ``"bone"`` is otherwise fitted to the spectrum.
    scatter : path, optional
        An array file of estimated scatter, in the unit of the projections, to which ``"scatter"`` is fitted.
    view_step : int, default 1
        That estimate is of one view in this many.
    density_table : path, optional
        A table of CT numbers and densities, for ``"density"``.
    phantom : str or path, optional
        The phantom in the scan, whose inserts then give ``"density"``. With neither, the bundled tissues give it.
    method : str, default "fbp"
        The method that reconstructs that phantom.

    Returns
    -------
    Calibration
        Its `notes` say what was found, and its `records` how.

    Raises
    ------
    InputError
        If a part lacks what it needs, or no beam explains the scan as the stated materials.

    Warns
    -----
    AccuracyWarning
        For each reason to doubt the result.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> tank = ct.Shape(kind="cylinder", material="water", width_mm=150)
    >>> scan = ct.simulate(tank, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> calibration = ct.calibrate(scan, "water", measure="spectrum")
    >>> len(calibration.notes)
    1
    """
    require_type(scan, (Scan, NoneType), "scan", f"{A_SCAN}, or None")
    require_type(material, (str, Material, NoneType), "material", "a Material or its name")
    require_type(known, (Calibration, NoneType), "known", A_CALIBRATION)
    require_type(phantom, (str, PathLike, NoneType), "phantom", "a phantom's name or path")
    require_type(anode, (str, NoneType), "anode", "an element, such as 'Mo'")
    require_type(method, str, "method", "a method's name, such as 'fbp'")
    for name, number in (("density_g_cm3", density_g_cm3), ("bone_g_cm3", bone_g_cm3)):
        if number is not None:
            require_within(number, *DENSITY_RANGE_G_CM3, name)
    if kvp is not None:
        require_within(kvp, LOWEST_KVP, HIGHEST_KVP, "kvp")
    topics = checked_list([measure] if isinstance(measure, str) else measure, str, "measure", "names of parts")
    inserts = checked_list(inserts, (str, Material), "inserts", "materials or their names")
    request = Request(
        materials=known_materials(material, density_g_cm3, inserts),
        kvp=kvp,
        anode=anode,
        wedge=_optional_path(wedge, "wedge"),
        bone_g_cm3=bone_g_cm3,
        water_mm=checked_number(water_mm, "water_mm"),
        scatter=_optional_path(scatter, "scatter"),
        view_step=checked_count(view_step, "view_step"),
        density_table=_optional_path(density_table, "density_table"),
        phantom=fspath(phantom or ""),
        method=method,
    )
    if scan and scan.corrections != Corrections():
        raise InputError(
            "has a calibration applied; pass the scan as it was opened, and that as 'known'", file=scan.label
        )
    calibration, notes = known or Calibration(), []
    for _, finding, calibration in measure_all_of(Bench(scan, request, calibration), topics):  # noqa: B007, B020
        notes.append(finding.summary)
        issue_warnings(finding.warnings)
    return replace(calibration, notes=tuple(notes))


def _optional_path(path: str | PathLike[str] | None, argument: str) -> Path | None:
    is_absent = path is None or (isinstance(path, str) and not path)
    return None if is_absent else checked_path(path, argument)


def save_calibration(calibration: Calibration, path: str | PathLike[str]) -> None:
    """Write a calibration, with the records of its parts, as a TOML file.

    Parameters
    ----------
    calibration : Calibration
        What `calibrate` returned.
    path : path
        The file, which replaces any that is there. `scanner_file` gives the path of a profile.

    Raises
    ------
    InputError
        If nothing has been measured, or the file cannot be written.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.save_calibration(ct.calibrate(None, measure="density"), "tissues.toml")
    """
    require_type(calibration, Calibration, "calibration", A_CALIBRATION)
    calibration_file.save_calibration(calibration, checked_path(path))


def open_calibration(path: str | PathLike[str]) -> Calibration:
    """Read a calibration that `save_calibration`, the window or the command line wrote.

    Parameters
    ----------
    path : path
        The file. `scanner_file` gives the path of a profile.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If the file cannot be read, is not a calibration, or needs a newer release.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.save_calibration(ct.calibrate(None, measure="density"), "tissues.toml")
    >>> ct.open_calibration("tissues.toml").name
    'tissues'
    """
    return calibration_file.open_calibration(checked_path(path))


def calibration_report(calibration: Calibration) -> Report:
    """Lay out the record of each part of a calibration: its date, scan, inputs, results, warnings and plots.

    Parameters
    ----------
    calibration : Calibration
        From `calibrate` or `open_calibration`. A part that holds no record says so.

    Returns
    -------
    Report
        For `save_report`, as ``.pdf`` or ``.html``.

    Raises
    ------
    InputError
        If nothing has been measured.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.calibration_report(ct.calibrate(None, measure="density")).title
    'Calibration'
    """
    require_type(calibration, Calibration, "calibration", A_CALIBRATION)
    return reports.calibration_report(calibration)


def scanner_file(name: str) -> Path:
    """Return where the scanner profile of this name is kept, or would be.

    Parameters
    ----------
    name : str
        The profile's name, as in the window and in ``--scanner``. Upper and lower case are the same.

    Returns
    -------
    Path
        A file in the user's data folder, for `open_calibration` and `save_calibration`.

    Raises
    ------
    InputError
        If the name is empty, too long, or cannot be a file's name.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.scanner_file("Bench, 45 kV").name
    'Bench, 45 kV.toml'
    """
    require_type(name, str, "name", "text")
    return scanners.scanner_file(name)
