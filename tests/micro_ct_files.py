"""Writes a marked scan as the FleX-ray and phoenix scanners would, by other programs' conventions for them."""

import numpy as np
import tifffile

SOURCE_MM, DETECTOR_MM, PITCH_MM, VIEWS, ROWS, COLUMNS = 200.0, 400.0, 1.5, 36, 20, 40
LEVEL_ROW = 11.5  # from the top, where the source's own height meets the detector
BALL_MM, RADIUS_MM, AIR, DARK = np.array([6.0, -3.0, 2.0]), 3.0, 10000, 100  # x, y, z


def picture(angle_deg):
    """A ball's transmission, with the top row first.

    In flexDATA the source starts at -y and turns anticlockwise about z, and the columns start along +x.
    """
    sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    towards, across = np.array([-sine, cosine, 0]), np.array([cosine, sine, 0])
    rows, columns = np.indices((ROWS, COLUMNS))[..., None]
    rays = DETECTOR_MM * towards + PITCH_MM * ((columns - (COLUMNS - 1) / 2) * across + (LEVEL_ROW - rows) * [0, 0, 1])
    misses_mm = np.linalg.norm(np.cross(BALL_MM + SOURCE_MM * towards, rays), axis=2) / np.linalg.norm(rays, axis=2)
    return np.exp(-0.2 * np.sqrt(np.maximum(RADIUS_MM**2 - misses_mm**2, 0)))


def write_frame(path, values):
    tifffile.imwrite(path, np.rint(np.broadcast_to(values, (ROWS, COLUMNS))).astype(np.uint16))


FLEXRAY_SETTINGS = {
    "scan settings.txt": f"""date: 01/02/2024; time: 10:00:00
VC : {LEVEL_ROW}
SDD : {DETECTOR_MM}
SOD : {SOURCE_MM}
Voxel size : {1000 * PITCH_MM * SOURCE_MM / DETECTOR_MM}
Tube voltage : 70.000000
Filter :
Original pixel size : {PITCH_MM / 2}
# projections: {VIEWS + 1}
Start angle : 0.000000
Last angle : 360.000000
""",
    "data settings XRE.txt": f"""[CT-parameters IN]
SOD="{SOURCE_MM}"
SDD="{DETECTOR_MM}"
pixel size="{PITCH_MM}"
VC="{LEVEL_ROW}"
last angle="360"
tube voltage="70"
""",
}


def flexray(folder, settings="scan settings.txt"):
    """The last frame repeats the first, and there is an air frame from before the scan and one from after it."""
    (folder / settings).write_text(FLEXRAY_SETTINGS[settings])
    for at, angle_deg in enumerate(np.linspace(0, 360, VIEWS + 1)):
        write_frame(folder / f"scan_{at:06}.tif", AIR * picture(angle_deg) + DARK)
    for name, level in (("di000000", DARK), ("io000000", AIR + DARK + 9), ("io000001", AIR + DARK - 9)):
        write_frame(folder / f"{name}.tif", level)
    return folder / settings


def phoenix(folder, logged_deg=None):
    """The frames are binned, counted from 1, and one more than are stated. They turn as flexDATA's do."""
    (folder / "run7.pca").write_text(f"""[Geometry]
FDD={DETECTOR_MM}
FOD={SOURCE_MM}
VoxelSizeX={PITCH_MM * SOURCE_MM / DETECTOR_MM}
cy={LEVEL_ROW}
[CalibValue]
NumberImages=18
[CT]
NumberImages={VIEWS}
RotationSector=360.0
[Image]
DimX={COLUMNS}
DimY={ROWS}
FreeRay={AIR}
[Detector]
PixelsizeX={PITCH_MM / 2}
[Xray]
Voltage=70
Filter=Unknown
""")
    angles_deg = np.linspace(0, 360, VIEWS + 1) if logged_deg is None else logged_deg
    if logged_deg is not None:
        rows = (f"{at}\t{angle_deg:.3f}\t70" for at, angle_deg in enumerate(angles_deg, start=1))
        (folder / "run7.pcp").write_text("\n".join(["datos|x", "ImgNr\tRotPos\tU", *rows]))
    for at, angle_deg in enumerate(angles_deg, start=1):
        write_frame(folder / f"run7{at:05}.tif", AIR * picture(angle_deg))
    write_frame(folder / "run7_Dark_500.tif", DARK)
    return folder / "run7.pca"
