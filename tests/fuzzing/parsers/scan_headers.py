"""Each family of headers, beside a few tiny frames. The readers are called without the catch-all of `readers`."""

import re
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import tifffile

from ctstudio.common.errors import InputError, error_context
from ctstudio.io.scans import elekta, flexray, micro_ct, obi, phoenix, truebeam
from ctstudio.io.scans.header_fields import read_xml, xml_fields
from ctstudio.io.scans.rtk_geometry import geometry_text, read_geometry
from ctstudio.io.scans.truebeam_beam import add_beam
from ctstudio.io.scans.truebeam_scatter import read_scanner_kernel
from tests.fuzzing import mutations
from tests.fuzzing.trials import Parser
from tests.micro_ct_files import FLEXRAY_SETTINGS, VIEWS
from tests.scans import geometry
from tests.truebeam_scatter import calibration_xml
from tests.vendor_files import XVI_SETTINGS, his, hnd, ini, tags, written, xim

FRAME = np.random.default_rng(0).integers(2000, 3000, (4, 8)).astype(np.uint16)
ANGLES_DEG = (0.0, 20.5)
ELEMENT, TEXT = re.compile(rb"<(\w+)>.*?</\1>", re.DOTALL), re.compile(rb"(?<=[>=])[^<>=\r\n]+(?=</|\r?\n)")


def set_text(random, data):
    """Give an element or a key another value."""
    if not (found := list(TEXT.finditer(data))):
        return data
    one = random.choice(found)
    value = random.choice(random.choice([mutations.ODD_NUMBERS, mutations.ODD_WORDS, TEXT.findall(data)]))
    return data[: one.start()] + value + data[one.end() :]


def repeat_element(random, data):
    """Drop an element, or give it twice."""
    if not (one := ELEMENT.search(data, random.randrange(len(data)))):
        return data
    return data[: one.start()] + one[0] * random.choice([0, 0, 2]) + data[one.end() :]


OF_INI = [*mutations.OF_TEXT, set_text, set_text]
OF_XML = [mutations.set_number, mutations.set_word, mutations.flip_bit, set_text, set_text, repeat_element]


def write_truebeam(folder):
    for at, angle_deg in enumerate(ANGLES_DEG):
        written(folder / f"Acquisitions/1/Proj_{at}.xim", xim(FRAME, GantryRtn=angle_deg, KVNormChamber=900))
    written(folder / "Calibrations/AIR-Half-100/FilterBowtie.xim", xim(2 * FRAME, KVNormChamber=900))
    fields = tags(SAD=1000, SID=1500, ImagerResX=4.5, ImagerResY=4.5, ImagerLat=-7, ImagerSizeX=8, Voltage=100)
    fields += tags(StartAngle=0, StopAngle=20.5, Bowtie="Half", KVFilter="Ti", ScatterGrid="15:1")
    fields += tags(BladeX1=-200, BladeX2=200, BladeY1=-99, BladeY2=99, Scintillator="CsI 600 um")
    patient = tags(Patient=tags(ID="P1", LastName="A", DOB="1970-01-02"), PatientPosition="HFS")
    return [written(folder / "Scan.xml", f'<Scan Version="2.7">{tags(Acquisitions=fields)}{patient}</Scan>')]


def write_truebeam_beam(folder):
    write_truebeam(folder)
    bowtie = tags(Id="Half", Material="Aluminum", SourceDist=150, Coordinate=[-9, 0, 9], Profile=[9, 2, 4])
    results = tags(
        EnergyBinWidth=30,
        SpectrumProperties=tags(Voltage=100, Flux=[0, 5, 9, 2]),
        FilterProperties=tags(Id="Ti", Material="Foil", Thickness=0.89),
        MaterialProperties=tags(Id="Foil", AttenuationCoefficient=[9, 2, 0.3, 0.1]),
        BowtieProperties=bowtie,
    )
    return [written(folder / "Calibrations/ASC/Calibration.xml", tags(Calibration=results))]


@cache
def export_of(listing):
    return truebeam.read_header(listing), xml_fields(read_xml(listing), listing)


def read_truebeam_beam(path):
    """The scan opens without its spectrum, so the refusal is a warning."""
    whole, fields = export_of(path.parents[2] / "Scan.xml")
    add_beam(header := replace(whole, spectrum={}, notes=[], warnings=[]), fields)
    if not header.spectrum:
        raise InputError(header.warnings[-1])
    return header


def write_obi(folder):
    for at, angle_deg in enumerate(ANGLES_DEG):
        written(folder / f"Proj_{at}.hnd", hnd(FRAME, angle_deg))
    fields = tags(CalibratedSAD=1000, CalibratedSID=1500, CalibratedDetectorOffsetX=1, CalibratedDetectorOffsetY=3)
    fields += tags(FanType="HalfFan", DetectorPosLat=8, PatientPosition="HFS", PatientID="P1", CreationDate=20240131)
    return [written(folder / "ProjectionInfo.xml", tags(ProjectionInfo=fields))]


def write_elekta(folder):
    frames = ""
    for at, angle_deg in enumerate(ANGLES_DEG, start=1):
        written(folder / f"{at:05}.1.3.his", his(np.tile(FRAME, (4, 2)).astype(float)))
        frames += tags(Frame=tags(Seq=at, GantryAngle=angle_deg, Exposed=True, UCentre=-12, VCentre=2, Inactive=False))
    listing = tags(Image=tags(kV=100, mA=16, ms=20), Patient=tags(ID="P1"), Frames=frames)
    settings = XVI_SETTINGS | {"CollimatorName": "M10", "SkipRowsTop": 5, "AntiScatterGrid": "r10", "DOB": "02.01.1970"}
    return [
        written(folder / "_Frames.xml", tags(ProjectionSet=listing)),
        written(folder / "Reconstruction/1.INI.XVI", ini(**settings)),
    ]


def write_series(folder, stem, count=2):
    for at in range(1, count + 1):
        tifffile.imwrite(folder / f"{stem}{at:04}.tif", FRAME)


def write_nikon(folder):
    write_series(folder, "a_")
    text = ini(Name="a", InputFolderName="", SrcToObject=76.75, SrcToDetector=1127.464, WhiteLevel=60000.0)
    text += ini(DetectorPixelsX=8, DetectorPixelsY=4, DetectorPixelSizeX=0.25, DetectorPixelSizeY=0.25)
    text += ini(ObjectOffsetX=0.45, DetectorOffsetX=-3, Projections=2, InitialAngle=3.365, AngularStep=0.1145)
    text += ini(Units="mm", Filter_ThicknessMM="0.250", Filter_Material="Copper", XraykV=160, XrayuA=140)
    return [written(folder / "a.xtekct", text)]


def write_bruker(folder):
    write_series(folder, "a_")
    fields = {"Filename Prefix": "a_", "Number Of Files": 2, "Number of Rows": 4, "Number Of Columns": 8}
    fields |= {"Source Voltage (kV)": 80, "Object to Source (mm)": 67.116, "Camera to Source (mm)": 174.073}
    fields |= {"Image Pixel Size (um)": 9.95, "Optical Axis (line)": 2, "Reference Intensity": 57000}
    fields |= {"Filter": "Al 0.5 + Cu 0.038", "Rotation Step (deg)": "0.650", "Rotation Direction": "CW", "Study": 1}
    return [written(folder / "a.log", ini(**fields))]


def write_phoenix(folder):
    write_series(folder, "a")
    text = "[Geometry]\nFDD=400.5\nFOD=200.5\nVoxelSizeX=0.75\ncy=2.5\n[CT]\nNumberImages=2\nRotationSector=360.0\n"
    text += "[Image]\nDimX=8\nDimY=4\nFreeRay=10000\n[Xray]\nVoltage=70\nFilter=0.5 mm Cu\n[Net]\nEnable=0\n"
    return [
        written(folder / "a.pca", text),
        written(folder / "a.pcp", "datos|x\nImgNr\tRotPos\tU\n1\t0.000\t70\n2\t170.500\t70\n"),
    ]


def write_flexray(folder):
    paths = []
    for at, (name, text) in enumerate(FLEXRAY_SETTINGS.items()):
        paths.append(written(folder / str(at) / name, text.replace(f"projections: {VIEWS + 1}", "projections: 3")))
        write_series(paths[-1].parent, "scan_", 3)
    return paths


def write_rtk(folder):
    layouts = geometry("cone", 3, 200, 30, rows=4, columns=8, column_offset_mm=np.arange(3.0)), geometry("parallel", 3)
    texts = list(map(geometry_text, (*layouts, replace(layouts[0], detector="curved"))))
    texts += [re.sub("<Matrix>.*</Matrix>", "", text) for text in texts]  # which would contradict most changes
    return [written(folder / f"{at}.xml", text) for at, text in enumerate(texts)]


def numbers_in(value):
    if isinstance(value, dict | list):
        return [one for item in (value.values() if isinstance(value, dict) else value) for one in numbers_in(item)]
    return [] if isinstance(value, str) else [value]


def is_sound(result, _):
    assert np.isfinite(numbers_in(result.tables)).all()
    assert all(len(text) < 1500 for text in result.warnings)
    assert result.views is None or len(result.tables[0].get("angles_deg", ())) in (result.views, 2)


def is_same_or_doubted(result, expected):
    """Nothing shows a cut that falls between two lines, or one that loses only a part of the beam's description."""
    is_same = result.tables[:2] == expected.tables[:2] and result.tables[2].items() <= expected.tables[2].items()
    assert is_same or set(result.warnings) - set(expected.warnings) or result.ends_a_line


def header_parser(name, write, read, changes):
    def stated(path):
        with error_context(file=path):
            header = read(path)
        return SimpleNamespace(
            tables=[header.geometry, header.data, header.spectrum],
            warnings=header.warnings,
            views=next((one.shape[0] for one in header.stacks.values()), None),
            ends_a_line=path.suffix != ".xml" and path.read_bytes()[-1:] in b"\r\n",
        )

    return Parser(name, write, stated, changes, is_sound, is_same_or_doubted)


def has_finite_keys(keys, _):
    assert np.isfinite(numbers_in(keys)).all()
    assert {len(one) for one in keys.values() if isinstance(one, list)} == {len(keys["angles_deg"])}


def has_finite_fits(kernel, _):
    assert np.isfinite([list(vars(group).values()) for group in kernel.groups]).all() and kernel.groups


def same(result, expected):
    assert result == expected


PARSERS = [
    header_parser("truebeam", write_truebeam, truebeam.read_header, OF_XML),
    header_parser("truebeam-beam", write_truebeam_beam, read_truebeam_beam, OF_XML),
    Parser(
        "truebeam-scatter",
        lambda folder: [written(folder / "Calibration.xml", calibration_xml())],
        read_scanner_kernel,
        OF_XML,
        has_finite_fits,
        same,
    ),
    header_parser("obi", write_obi, lambda path: obi.read_header(path.parent), OF_XML),
    header_parser(
        "elekta", write_elekta, lambda path: elekta.read_header(path.parents[path.suffix != ".xml"]), OF_XML + OF_INI
    ),
    header_parser("nikon", write_nikon, micro_ct.read_nikon_header, OF_INI),
    header_parser("bruker", write_bruker, micro_ct.read_bruker_header, OF_INI),
    header_parser("phoenix", write_phoenix, lambda path: phoenix.read_header(path.with_suffix(".pca")), OF_INI),
    header_parser("flexray", write_flexray, lambda path: flexray.read_header(path.parent), OF_INI),
    Parser("rtk", write_rtk, read_geometry, OF_XML, has_finite_keys, same),
]
