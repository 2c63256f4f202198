"""The .pca file of a GE or Waygate phoenix scanner, beside its TIFF files. The keys' meanings follow Tomviz."""

from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import MOST_HEADER_LINES
from ctstudio.core.geometry import FIND
from ctstudio.io.scans.folders import entries
from ctstudio.io.scans.header_fields import header_number
from ctstudio.io.scans.ini_header import IniHeader, header_lines
from ctstudio.io.scans.micro_ct import add_frames, add_tube
from ctstudio.io.scans.scan_header import ScanHeader

ORIENTATION = (
    "The phoenix scanner's rotation follows Tomviz's reader, and no real projections have been tried. No source "
    "settles whether the image is a mirror image, or which side of the object faces the source in the first view."
)
_UNKNOWN_FILTER = "unknown"


def read_header(path: Path) -> ScanHeader:
    """Read a .pca file. Its frames are corrected for gain and offset already, so one level is their flat field."""
    ini = IniHeader(path)  # several of its sections have keys of one name, such as NumberImages
    layout, orbit, image, tube, trajectory = map(ini.section, ("Geometry", "CT", "Image", "Xray", "Trajectory"))
    source_mm, detector_mm = layout.number("FOD"), layout.number("FDD")
    views, rows, columns = int(orbit.number("NumberImages")), int(image.number("DimY")), int(image.number("DimX"))
    if min(source_mm, detector_mm, views, rows, columns) <= 0:
        raise InputError("its distances, and its numbers of images and pixels, must be above zero")
    if trajectory.number("Active", default=0.0):
        raise InputError("follows a trajectory that is not a circle, which is not read")
    # The detector's own pixel size leaves out the binning, and the voxel size does not.
    column_mm, row_mm = (
        round(layout.number(name, "VoxelSizeX") * detector_mm / source_mm, 6) for name in ("VoxelSizeX", "VoxelSizeY")
    )
    middle_row = (rows - 1) / 2
    header = ScanHeader(
        kind="GE phoenix",
        path=path,
        shape=(views, rows, columns),
        is_orientation_settled=False,
        orientation_warning=ORIENTATION,
    )
    header.data = {"flat": level} if (level := image.number("FreeRay", default=0.0)) else {}
    angles_deg = _logged_angles_deg(header, views) or {"start": 0.0, "step": orbit.number("RotationSector") / views}
    header.geometry = {
        "beam": "cone" if rows > 1 else "fan",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": column_mm,
        "row_pitch_mm": row_mm,
        "column_offset_mm": FIND,  # cx is only the image's middle, and no source explains CalibValue
        "row_offset_mm": (layout.number("cy", default=middle_row) - middle_row) * row_mm,
        "angles_deg": angles_deg,
    }
    if any(layout.number(name, default=0.0) for name in ("DetectorRot", "Tilt")):
        header.warnings.append("The header states a tilt, which is not applied. Calibrate the axis and tilt.")
    add_tube(header, tube, "Voltage", "" if tube.text("Filter").lower() == _UNKNOWN_FILTER else tube.text("Filter"))
    add_frames(header, path.parent, path.stem)
    header.warnings += ini.doubts("Voltage")
    if "projections" in header.stacks:  # the first row is the top one
        header.stacks["projections"] = header.stacks["projections"].changed(np.flipud)
    return header


def _logged_angles_deg(header: ScanHeader, views: int) -> list[float]:
    """Read each image's angle from the .pcp file. One that does not list them all is passed over, with a warning."""
    logs = [one for one in entries(header.path.parent, "*.pcp") if one.stem.lower() == header.path.stem.lower()]
    if not logs:
        return []
    texts = header_lines(logs[0], MOST_HEADER_LINES)
    lines = ([cell.strip() for cell in line.split("\t")] for line in texts)
    headings = next((cells for cells in lines if {"ImgNr", "RotPos"} <= set(cells)), [])
    if not headings:
        said = header.warnings if len(texts) <= views else header.notes  # so few lines show a cut
        said.append(f"{logs[0].name} has no columns ImgNr and RotPos, so the steps are taken to be even.")
        return []
    # A row that ends with its angle, before the other columns, may end within it.
    least = min(headings.index("RotPos") + 2, len(list(filter(None, headings))))
    rows = (dict(zip(headings, cells, strict=False)) for cells in lines if len(cells) >= least)
    angles = {row["ImgNr"].lstrip("0"): row["RotPos"] for row in rows if {"ImgNr", "RotPos"} <= row.keys()}
    if lacking := next((number for number in range(1, views + 1) if str(number) not in angles), None):
        header.warnings.append(
            f"{logs[0].name} has no angle for image {lacking}, and may be cut short. The steps are taken to be even."
        )
        return []
    with error_context(file=logs[0], field="RotPos"):
        return [header_number(angles[str(number)].replace(",", ".")) for number in range(1, views + 1)]
