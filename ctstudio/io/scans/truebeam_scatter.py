"""The scatter calibration in a TrueBeam export's calibration folder.

Its layout is known from public readers alone. The fits are in centimetres, and the thicknesses in millimetres.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.word_lists import listed
from ctstudio.core.scanner_kernel import DetectorKernel, ScannerKernel, ThicknessGroup
from ctstudio.io.scans.folders import entries
from ctstudio.io.scans.header_fields import Fields, header_number, plain_name, read_xml
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.physics.material import MM_PER_CM

GRID_SLOPE_PER_CM = 0.15  # as the public readers take it; the file is not known to state it
_FOLDER_KV = re.compile(r"SC-(\d+)", re.IGNORECASE)


def add_scanner_kernel(header: ScanHeader, scan: Fields) -> None:
    """Add the export's scatter calibration to the header. It is used only on request, so a fault here is a note."""
    export = scan.path.parent
    try:
        if path := _calibration_path(export, scan):
            header.scanner_kernel = read_scanner_kernel(path)
    except InputError as error:
        # Notes are stored with results, and the export's own folder may be named after a patient.
        error.file = Path(error.file).relative_to(export).as_posix()
        header.notes.append(f"The scanner's scatter calibration cannot be used: {error}.")


def read_scanner_kernel(path: Path) -> ScannerKernel:
    """Read the Calibration.xml of a folder such as SC-125kV."""
    with error_context(file=path):
        results = _child(read_xml(path), "CalibrationResults")
        models = _children(_child(results, "ObjectScatterModels"), "ObjectScatterModel")
        groups = [_group(model, number) for number, model in enumerate(models, start=1)]
        shared = _child(results, "Globals")
        return ScannerKernel(
            groups=tuple(sorted(groups, key=lambda group: group.least_thickness_mm)),
            water_attenuation_per_mm=_number(shared, "muH2O"),
            row_smoothing_mm=_number(shared, "AsymPertSigmaMMv"),
            column_smoothing_mm=_number(shared, "AsymPertSigmaMMu"),
            grid_slope_per_mm=GRID_SLOPE_PER_CM / MM_PER_CM,
            detector=_detector(_child(shared, "DetectorScatterModel")),
        )


def _calibration_path(export: Path, scan: Fields) -> Path | None:
    """Find the factory's calibration for the scan's voltage."""
    calibrations = entries(export, "Calibrations")
    paths = [
        path
        for folder in (inner for one in calibrations for inner in entries(one, "SC-*"))
        if (named := _FOLDER_KV.match(folder.name)) and int(named[1]) == round(scan.number("Voltage"))
        for factory in entries(folder, "Factory")
        for path in entries(factory, "Calibration.xml")
    ]
    if len(paths) > 1:
        names = listed([path.parents[1].name for path in paths])
        raise InputError(f"has several folders for this voltage; keep one of {names}", file=calibrations[0])
    return paths[0] if paths else None


def _group(model: Element, number: int) -> ThicknessGroup:
    with error_context(section=f"ObjectScatterModel[{number}]"):
        fit = _child(model, "ObjectScatterFit")
        return ThicknessGroup(
            least_thickness_mm=_number(model, "Thickness"),
            amplitude_per_mm2=_number(fit, "A") / MM_PER_CM**2,
            alpha=_number(fit, "alpha"),
            beta=_number(fit, "beta"),
            # A width is only ever squared, so a fit may leave it negative.
            first_width_mm=MM_PER_CM * abs(_number(fit, "sigma1")),
            second_width_mm=MM_PER_CM * abs(_number(fit, "sigma2")),
            second_weight=_number(fit, "B"),
            # Readers disagree on its unit. It is taken to be that of the rest of the fit.
            asymmetry_per_mm=_number(fit, "gamma") / MM_PER_CM,
            least_grid_transmission=_number(_child(model, "GridEfficiency"), "LamellaTransmission"),
        )


def _detector(model: Element) -> DetectorKernel:
    with error_context(section="DetectorScatterModel"):
        return DetectorKernel(
            scatter_to_primary=_number(model, "CoverSPR"),
            tail_weight=_number(model, "PScFit0"),
            tail_decay_per_mm=_number(model, "PScFit1") / MM_PER_CM,
            peak_weight=_number(model, "PScFit2"),
            peak_decay_per_mm3=_number(model, "PScFit3") / MM_PER_CM**3,
            peak_shift_mm=MM_PER_CM * _number(model, "PScFit4"),
        )


def _children(parent: Element, tag: str) -> list[Element]:
    return parent.findall(plain_name(tag))


def _child(parent: Element, tag: str) -> Element:
    if len(found := _children(parent, tag)) != 1:
        raise InputError("is stated more than once" if found else "is missing", field=tag)
    return found[0]


def _number(parent: Element, tag: str) -> float:
    with error_context(field=tag):
        return header_number(_child(parent, tag).text or "")
