"""What the Scan step says of its settings while they are folded, and which of them apply."""

from contextlib import suppress

from ctstudio.app.editing.reading_edits import parse_air_region, reading_texts
from ctstudio.app.editing.recipe import ScanInputs
from ctstudio.app.editing.scan_edits import ALIGNMENT_OPTIONS, REDUCTION_OPTIONS, geometry_texts
from ctstudio.app.presenters.descriptions import counted
from ctstudio.common.errors import InputError
from ctstudio.core.geometry import SOURCE_OFFSETS
from ctstudio.core.patient_position import POSITION_NAMES, USUAL_POSITION
from ctstudio.core.scan import Scan
from ctstudio.core.stored_readings import AirRegion
from ctstudio.preprocess.channel import BadPixelCounts


def unused_fields(inputs: ScanInputs, scan: Scan) -> list[str]:
    """Those that have no bearing on this scan. One that is typed stays in view, so that it can be emptied."""
    unused = ["row_binning", "rows"] if scan.geometry.rows == 1 else []
    if inputs.geometry.get("beam", scan.geometry.beam) == "parallel":
        unused += ["source_to_isocentre_mm", "source_to_detector_mm", *SOURCE_OFFSETS]
    if not scan.stored_readings.may_be_another_kind:
        unused.append("kind")
    return [name for name in unused if name not in inputs.geometry | inputs.reduction | inputs.readings]


def air_region_in_use(inputs: ScanInputs, scan: Scan) -> AirRegion | None:
    """None also while the typed one is not valid."""
    if "air_region" not in inputs.readings:
        return scan.stored_readings.air_region
    with suppress(InputError):
        return parse_air_region(inputs.readings["air_region"], *scan.geometry.shape[1:])
    return None


def sum_up_position(inputs: ScanInputs, scan: Scan) -> str:
    position = inputs.patient_position or scan.patient_position
    return POSITION_NAMES[position].capitalize() if position else f"Assumed: {POSITION_NAMES[USUAL_POSITION]}"


def sum_up_readings(inputs: ScanInputs, scan: Scan) -> str:
    kind = (reading_texts(scan) | inputs.readings)["kind"].capitalize().replace("-", " ")
    if region := air_region_in_use(inputs, scan):
        return f"{kind}; air from columns {region.first_column} to {region.last_column}"
    return f"{kind}, with an air scan" if kind == "Counts" else kind


def sum_up_geometry(inputs: ScanInputs) -> str:
    edited = inputs.geometry.keys() - ALIGNMENT_OPTIONS.keys()
    return f"{counted(len(edited), 'value')} changed" if edited else "As the scan states"


def sum_up_alignment(inputs: ScanInputs, scan: Scan) -> str:
    axis, texts = inputs.corrections.alignment, geometry_texts(scan.geometry) | inputs.geometry
    parts = [f"calibrated tilt {axis.tilt_deg:z.2f}°"] if axis else []
    parts += [
        f"{option.label.lower()} {texts[name]} {option.unit}".replace(" °", "°")
        for name, option in ALIGNMENT_OPTIONS.items()
        if texts[name] != "0"
    ]
    return "; ".join(parts).capitalize() or "No tilt is in use"


def describe_calibrated_axis(inputs: ScanInputs) -> str:
    if not (axis := inputs.corrections.alignment):
        return ""
    offset = f"The calibration sets a column offset of {axis.offset_mm:z.3f} mm"
    if not axis.tilt_deg:
        return f"{offset}, and no tilt."
    return (
        f"{offset}, and undoes a tilt of {axis.tilt_deg:z.2f}°, which is a roll of {-axis.tilt_deg:z.2f}°. "
        "A roll that is typed here adds to that."
    )


def sum_up_reduction(inputs: ScanInputs) -> str:
    parts = [f"{REDUCTION_OPTIONS[name].label} {text}" for name, text in inputs.reduction.items()]
    return "; ".join(parts).capitalize() or "All are used"


def describe_bad_pixels(counts: BadPixelCounts) -> str:
    zero, dead = counted(counts.zero, "zero reading"), counted(counts.dead, "dead pixel")
    return f"{zero} · {counts.saturated:,} saturated · {dead}"
