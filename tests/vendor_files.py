"""Writes a simulated scan as each scanner would, by the documented layouts and without the product's readers."""

import struct
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pydicom
import scipy.io
import tifffile
from pydicom import uid

from ctstudio import Grid, find_material
from ctstudio.core.beam import Beam, Bowtie, Layer, PhotonSpectrum
from tests.rtk_projections import ELEKTA, PHANTOM, VARIAN, air_and_views, chords_mm, lit_share, pixel_places_mm
from tests.scans import geometry, simulate

GRID = Grid(shape=(8, 40, 44), voxel_mm=(5, 5, 5))
ENERGIES_KEV = np.arange(1.0, 101)
FLUX = np.maximum((ENERGIES_KEV - 30) * (100 - ENERGIES_KEV), 0)
PLAIN = Beam(source=PhotonSpectrum(energies_kev=[70.0], photons=[1.0]))


@cache
def cone_scan(offset_mm=9.0, arc_deg=360, **changes):
    layout = {"rows": 16, "columns": 76, "column_pitch_mm": 4.6, "row_pitch_mm": 4.6} | changes
    shape = geometry("cone", 72, arc_deg, 30, column_offset_mm=np.array([offset_mm]), **layout)
    return simulate(shape, GRID, PHANTOM, PLAIN, photons=5e4, seed=None)


def compressed(pixels):
    """The table of widths and the stream of XIM and HND."""
    p, w = np.rint(pixels).astype(np.int64).ravel(), pixels.shape[1]
    residuals = p[w + 1 :] - p[w:-1] - p[1:-w] + p[: -w - 1]
    codes = (np.abs(residuals) > 127).astype(int) + (np.abs(residuals) > 32767)
    table = (np.pad(codes, (0, 4 - codes.size % 4)).reshape(-1, 4) << [0, 2, 4, 6]).sum(axis=1).astype(np.uint8)
    stream = residuals.astype("<i4").view(np.uint8).reshape(-1, 4)[np.arange(4) < (1 << codes)[:, None]]
    return table.tobytes(), p[: w + 1].astype("<i4").tobytes() + stream.tobytes()


def block(data):
    return struct.pack("<i", len(data)) + data


def xim(pixels, is_compressed=True, **properties):
    data = struct.pack("<8s6i", b"\0VMS.XI\0", 0, *pixels.shape[::-1], 32, 4, is_compressed)
    if not pixels.size:
        return data
    if is_compressed:
        data += b"".join(map(block, compressed(pixels))) + struct.pack("<i", 4 * pixels.size)
    else:
        data += block(np.rint(pixels).astype("<i4").tobytes())
    data += struct.pack("<4i", 2, 7, 9, len(properties))
    for name, value in properties.items():
        data += block(name.encode())
        if isinstance(value, str):
            data += struct.pack("<i", 2) + block(value.encode())
        else:
            data += struct.pack(*(("<ii", 0) if isinstance(value, int) else ("<id", 1)), value)
    return data


def tags(**fields):
    def text(value):
        return "".join(f"<float>{one}</float>" for one in value) if np.ndim(value) else value

    return "".join(f"<{name}>{text(value)}</{name}>" for name, value in fields.items())


def written(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def turn_deg(start_deg, step_deg):
    return tuple(start_deg + step_deg * np.arange(round(360 / abs(step_deg))))


BOWTIE_PLACES_MM = np.linspace(-40, 40, 81)
BOWTIE_MM = 2 + 0.02 * np.maximum(BOWTIE_PLACES_MM, 0) ** 2


@cache
def truebeam_frames(step_deg, shape, lateral_cm):
    """KVSourceRtn, the air frame and the views. RTK's gantry angle is 180° less KVSourceRtn."""
    source_deg, offsets_mm = turn_deg(150, step_deg), (10 * lateral_cm, 4.6)
    lengths_mm = chords_mm(VARIAN, tuple(180 - np.array(source_deg)), (600, 900), shape, 4.6, offsets_mm)
    slopes = pixel_places_mm(shape[1], 4.6, offsets_mm[0]) / 900
    thickness_mm = np.interp(-150 * slopes, BOWTIE_PLACES_MM, BOWTIE_MM) * np.hypot(1, slopes)
    photons = FLUX * np.exp(-0.89 * find_material("Ti").attenuation_per_mm(ENERGIES_KEV))
    source, screen = PhotonSpectrum(energies_kev=ENERGIES_KEV, photons=photons), Layer(material="CsI", thickness_mm=0.6)
    beam = Beam(source=source, bowtie=Bowtie(material="Al", thickness_mm=thickness_mm), scintillator=screen)
    return source_deg, *air_and_views(lengths_mm, beam)


def truebeam_xim(values, source_deg, norm, lateral_cm=-7.0, **more):
    sag = 1 + 0.05 * np.sin(np.radians(source_deg))
    stated = {"GantryRtn": source_deg - 90.0, "KVNormChamber": norm, "KVDetectorLat": lateral_cm, "KVDetectorLng": 0.46}
    return xim(300 * values * sag * norm, **stated | more)


def truebeam(folder, step_deg=5, shape=(16, 48), lateral_cm=-7.0, blades_cm=None, stated=(), **properties):
    """A half fan, with a lopsided bowtie, a drifting tube, an air scan that changes with the angle, and decoys.

    `blades_cm` are how far X1, X2, Y1 and Y2 are open. X1 is towards the first column, and Y2 towards the first row.
    `stated` is added to Scan.xml, and `properties` to each view.
    """
    source_deg, air, views = truebeam_frames(step_deg, shape, lateral_cm)
    if blades_cm:
        x1_mm, x2_mm, y1_mm, y2_mm = 15 * np.array(blades_cm)
        views = views * lit_share(pixel_places_mm(shape[1], 4.6, 10 * lateral_cm), -x1_mm, x2_mm)
        views = views * lit_share(pixel_places_mm(shape[0], 4.6, 4.6), -y2_mm, y1_mm)[:, None]
    frames = [
        truebeam_xim(view, source_deg[at], 1000 + 7 * at, lateral_cm, is_compressed=at % 2, **properties)
        for at, view in enumerate(views)
    ]
    for at, data in enumerate([xim(np.zeros((0, 0))), frames[0], *frames]):
        written(folder / "Acquisitions" / "123" / f"Proj_{at:05}.xim", data)
    own_way, other_way = ("CC", "CW") if step_deg > 0 else ("CW", "CC")
    for at, (way, scale) in ((at, one) for at in range(10) for one in ((own_way, 1), (other_way, 2))):
        frame = truebeam_xim(scale * air, 36.0 * at, 400, lateral_cm)
        written(folder / "Calibrations" / "Air-Half-100" / "Current" / f"FilterBowtie_{way}_{at}.xim", frame)
    bowtie = tags(Id="Half", Material="Aluminum", SourceDist=150, Coordinate=BOWTIE_PLACES_MM, Profile=BOWTIE_MM)
    results = tags(
        EnergyBinWidth=1,
        Spectra="".join(tags(SpectrumProperties=tags(Voltage=kv, Flux=FLUX[:kv])) for kv in (80, 100)),
        Filters=tags(FilterProperties=tags(Id="Titanium", Material="Titanium", Thickness=0.89)),
        Bowties=tags(BowtieProperties=bowtie),
    )
    calibration = tags(Calibration="<!-- a -- b -->" + tags(CalibrationResults=results))
    written(folder / "Calibrations" / "ASC" / "Factory" / "Calibration.xml", calibration)
    fields = tags(SAD=600, SID=900, ImagerResX=4.6, ImagerResY=4.6, ImagerLat=10 * lateral_cm)
    fields += tags(StartAngle=source_deg[0] - 90, StopAngle=source_deg[-1] - 90)
    fields += tags(Bowtie="Half", KVFilter="Titanium", Voltage=100, **dict(stated))
    written(folder / "Scan.xml", f'<Scan xmlns="urn:x" Version="2.7">{tags(Acquisitions=fields)}</Scan>')
    return folder


def hnd(pixels, angle_deg=0.0, norm=1.0, kv=0.0):
    header = bytearray(1024)
    struct.pack_into("8s8s16s", header, 44, b"20240131", b"10:20:30", b"P-17")
    struct.pack_into("<2I", header, 120, *pixels.shape[::-1])
    struct.pack_into("<2d", header, 352, 4.6, 4.6)
    struct.pack_into("<d", header, 400, kv)
    struct.pack_into("<2d", header, 432, angle_deg, norm)
    return bytes(header) + b"".join(compressed(pixels * norm))


def obi(folder, step_deg=5, shift_mm=8, kv=0.0):
    """RTK takes the stated angle as its gantry angle. Plastimatch says that the rows run from head to foot."""
    angles_deg = turn_deg(30, step_deg)
    air, views = air_and_views(chords_mm(VARIAN, angles_deg, (600, 900), (16, 76), 4.6, (1 + shift_mm, 3)), PLAIN)
    for at, (view, angle_deg) in enumerate(zip(views, angles_deg, strict=True)):
        written(
            folder / "Scan0" / f"Proj_{at:05}.hnd", hnd(5e4 * view, (angle_deg + 180) % 360 - 180, 1 + at / 100, kv)
        )
    written(folder / "Scan0" / "air.hnd", hnd(5e4 * air))
    fields = tags(CalibratedSAD=600, CalibratedSID=900, CalibratedDetectorOffsetX=1, CalibratedDetectorOffsetY=3)
    fields += tags(FanType="HalfFan", DetectorPosLat=shift_mm)
    written(folder / "ProjectionInfo.xml", tags(ProjectionInfo=fields))
    return folder


def his(intensities):
    words = np.zeros(50, "<u2")
    words[[0, 1, 5, 6, 7, 8, 9, 10, 16]] = 0x7000, 68, 32, 1, 1, *intensities.shape, 1, 4
    return words.tobytes() + np.rint(65536 - np.clip(intensities, 1, 65536)).astype("<u2").tobytes()


XVI_SETTINGS = {"KVFilter": "F0", "CollimatorName": "S20", "TubeMA": 16, "TubeKVLength": 20, "TubeKV": 100}
XVI_SETTINGS |= {"FloodImageOpenNorm": 50000, "FloodImageOpenMA": 20, "FloodImageOpenMS": 20}
XVI_SETTINGS |= {"FloodImageFilterNorm": 30000, "FloodImageFilterMA": 25, "FloodImageFilterMS": 20}


def elekta_frames(step_deg=6, u_centre_mm=-12):
    """GantryAngle and the views, at the air level of `XVI_SETTINGS`. RTK's offsets are minus UCentre and VCentre."""
    angles_deg = turn_deg(-170, step_deg)
    lengths_mm = chords_mm(ELEKTA, angles_deg, (1000, 1536), (64, 64), 6.4, (-u_centre_mm, -20))
    return angles_deg, 40000 * air_and_views(lengths_mm, PLAIN)[1]


def elekta(folder, step_deg=6, u_centre_mm=-12, spoil=lambda views: views, **settings):
    angles_deg, views = elekta_frames(step_deg, u_centre_mm)
    for at, view in enumerate(spoil(views), start=1):
        written(folder / f"{at:05}.1.3.46.423632.9.his", his(view))
    frames = (
        tags(Frame=tags(Seq=at, Gantryngle=angle_deg, Exposed=True, UCentre=u_centre_mm, VCentre=20, Inactive=False))
        for at, angle_deg in enumerate(angles_deg, start=1)
    )
    written(folder / "_Frames.xml", tags(ProjectionSet=tags(Frames="".join(frames))))
    written(folder / "Reconstruction" / "1.3.46.9.INI.XVI", ini(**XVI_SETTINGS | settings))
    return folder


def ini(**fields):
    return "[Section]\r\n" + "".join(f"{name}={value}\r\n" for name, value in fields.items())


def nikon(folder):
    for at, view in enumerate(cone_scan().signal, start=1):
        tifffile.imwrite(written(folder / f"Pièce_{at:04}.tif", b""), view[::-1, ::-1].astype(np.uint16))
    tifffile.imwrite(folder / "Pièce_180deg.tif", np.zeros((16, 76), np.uint16))
    sizes = ini(DetectorPixelsX=76, DetectorPixelsY=16, DetectorPixelSizeX=4.6, DetectorPixelSizeY=4.6, Projections=72)
    rest = ini(Name="Pièce", SrcToObject=600, SrcToDetector=900, WhiteLevel=5e4, InitialAngle=210, AngularStep=5)
    return written(folder / "a.xtekct", (sizes + rest + ini(ObjectOffsetX=4, DetectorOffsetX=-3)).encode("cp1252"))


def bruker(folder, direction="CC", **more):
    """The object turns anticlockwise as seen from above for CC, so the source goes the other way about it."""
    angles_deg = (5.0 if direction == "CW" else -5.0) * np.arange(72)
    scan = simulate(replace(cone_scan().geometry, angles_deg=angles_deg), GRID, PHANTOM, PLAIN, 5e4, None)
    for at, view in enumerate(scan.signal):
        tifffile.imwrite(written(folder / f"a~00{at:08}.tif", b""), view[::-1].astype(np.uint16))
    fields = {
        "Scanner": "SkyScan1272",
        "Filename Prefix": "a~00",
        "Number Of Files": 72,
        "Number of Rows": 16,
        "Number Of Columns": 76,
        "Rotation Step (deg)": 5,
        "Object to Source (mm)": 600,
        "Camera to Source (mm)": 900,
        "Image Pixel Size (um)": 4600 / 1.5,
        "Reference Intensity": 50000,
        "Rotation Direction": direction,
    }
    written(folder / "a.log", ini(**fields | more))
    return folder


def dicom(path, pixels, private=(), **attributes):
    image = pydicom.Dataset()
    image.file_meta = pydicom.dataset.FileMetaDataset()
    image.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    image.SOPClassUID, image.SeriesInstanceUID = uid.RTImageStorage, "1.2.3"
    image.set_pixel_data(np.rint(pixels).astype(np.uint16), "MONOCHROME2", 16)
    for keyword, value in attributes.items():
        setattr(image, keyword, value)
    for tag, value in private:
        image.add_new(tag, "UN", value if isinstance(value, bytes) else np.array(value, "<f4").tobytes())
    image.save_as(written(path, b""), enforce_file_format=True)


def rt_images(folder):
    scan = cone_scan()
    for at, (view, angle_deg) in enumerate(zip(scan.signal, scan.geometry.angles_deg, strict=True)):
        places = {"RadiationMachineSAD": 600, "RTImageSID": 900, "XRayImageReceptorTranslation": [4, 0, -300]}
        places["RTImagePosition"] = [5 - 37.5 * 4.6, 7.5 * 4.6]
        facts = {"Modality": "RTIMAGE", "InstanceNumber": at, "GantryAngle": angle_deg % 360}
        dicom(folder / f"{at * 31 % 72}", view[::-1], ImagePlanePixelSpacing=[4.6, 4.6], **places, **facts)
    return folder


def ct_pd(folder):
    layout = geometry("cone", 144, -720, 30, rows=12, columns=76, column_pitch_mm=4.6, row_pitch_mm=4.6)
    helix = {"detector": "curved", "feed_mm_per_turn": -36.0, "start_z_mm": 36.0, "column_offset_mm": np.array([9.2])}
    scan = simulate(layout := replace(layout, **helix), GRID, PHANTOM, PLAIN, 1, None)
    for at, view in enumerate(-np.log(scan.signal)):
        phi_rad = np.radians(-layout.angles_deg[at]) % (2 * np.pi)
        private = {0x70291002: 4.6, 0x70291006: 4.6, 0x70311001: phi_rad, 0x70311002: layout.source_z_mm[at]}
        private |= {0x70311003: 600, 0x70311031: 900, 0x70311033: [36.5, 6.5], 0x70391003: b"YES "}
        scale = {"RescaleSlope": 2e-4, "RescaleIntercept": -0.1, "Modality": "CT", "InstanceNumber": at}
        dicom(folder / f"{at}.dcm", (view[::-1].T + 0.1) / 2e-4, private.items(), **scale)
    return folder


def nxtomo(folder):
    layout = geometry("parallel", 60, 180, rows=10, columns=76, column_pitch_mm=3.0, column_offset_mm=np.array([4.0]))
    scan = simulate(layout, GRID, PHANTOM, PLAIN, 5e4, None)
    frames = np.concatenate([0 * scan.flat, 0.9 * scan.flat, scan.signal, 1.1 * scan.flat, 7 * scan.flat]) + 100
    with h5py.File(written(folder / "a.nx", b""), "w") as file:
        detector = file.create_group("entry0000/instrument/detector")
        detector["data"], detector["image_key"] = frames, [2, 1, *[0] * 60, 1, 3]
        detector["x_pixel_size"], detector["y_pixel_size"], detector["loop"] = 3e-3, 5e-3, file["entry0000"]
        detector["x_pixel_size"].attrs["units"] = detector["y_pixel_size"].attrs["units"] = "m"
        file["entry0000/sample/rotation_angle"] = np.radians([0, 0, *layout.angles_deg, 0, 0])
        file["entry0000/sample/rotation_angle"].attrs["units"] = "rad"
    return folder / "a.nx"


def counts():
    return np.rint(cone_scan().signal).astype(np.uint16)


def matlab(folder):
    scipy.io.savemat(folder / "a.mat", {"s": {"proj": counts().T, "air": np.full((76, 16), 5e4)}}, do_compression=True)
    return folder / "a.mat", {"axes": "column row view"}
