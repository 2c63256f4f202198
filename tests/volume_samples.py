"""Tiny volumes in every form that is read, as other programs write them."""

import gzip
import io
import zipfile
import zlib
from functools import partial

import imagecodecs
import nibabel
import nrrd
import numpy as np
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate

from tests.structure_sets import item, save

HU = np.random.default_rng(0).integers(-1000, 1500, (3, 4, 6)).astype(np.int16)


def written(path, data):
    path.write_bytes(data)
    return path


def npy_bytes(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return path


def metaimage_header(data_file="LOCAL", **more):
    keys = {"ObjectType": "Image", "NDims": 3, "TransformMatrix": "1 0 0 0 1 0 0 0 1", "Offset": "1.5 -2 3"}
    keys |= {"ElementSpacing": "0.5 0.5 2", "DimSize": "6 4 3", "ElementType": "MET_SHORT", **more}
    return "".join(f"{key} = {value}\n" for key, value in {**keys, "ElementDataFile": data_file}.items()).encode()


def metaimages(folder):
    written(folder / "apart.raw", b"skipped!" + HU.tobytes())
    return [
        written(folder / "plain.mha", metaimage_header() + HU.tobytes()),
        written(folder / "packed.mha", metaimage_header(CompressedData="True") + zlib.compress(HU.tobytes())),
        written(folder / "apart.mhd", metaimage_header("apart.raw", HeaderSize=8)),
    ]


def nrrds(folder):
    header = {"space": "RAS", "space directions": np.diag([-0.5, -0.5, 2]), "space origin": [1.5, -2, 3]}
    names = {"raw.nrrd": "raw", "gzip.nrrd": "gzip", "bzip2.nrrd": "bzip2", "text.nrrd": "ascii", "apart.nhdr": "gzip"}
    for name, encoding in names.items():
        nrrd.write(str(folder / name), HU, {**header, "encoding": encoding}, index_order="C")
        lines = (folder / name).read_bytes().split(b"\n")
        written(folder / name, b"\n".join([lines[0], *lines[3:]]))  # without the comment that has the time
    return [folder / name for name in names]


def niftis(folder):
    paths = []
    for name, kind in (("one.nii", nibabel.Nifti1Image), ("two.nii", nibabel.Nifti2Image)):
        image = kind(HU.T, np.diag([-0.5, -0.5, 2, 1]))
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"A remark"))
        paths.append(written(folder / name, image.to_bytes()))
    return [*paths, written(folder / "packed.nii.gz", gzip.compress(paths[0].read_bytes(), mtime=0))]


def tiffs(folder):
    forms = {
        "plain": {"metadata": None},
        "shaped": {},
        "big": {"bigtiff": True, "byteorder": ">", "metadata": None},
        "imagej": {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZYX", "unit": "mm", "spacing": 2}},
        "unlisted": {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},  # as ImageJ's of over 4 GB
        "ome": {"ome": True, "metadata": {"axes": "ZYX", "UUID": "urn:uuid:0"}},
        "lzw": {"compression": "lzw", "rowsperstrip": 2, "metadata": None},
        "tiled": {"compression": "zlib", "tile": (16, 16), "metadata": None},
    }
    for name, options in forms.items():
        tifffile.imwrite(folder / f"{name}.tif", HU, photometric="minisblack", **options)
    with tifffile.TiffWriter(folder / "paged.tif") as tiff:
        for plane in HU:
            tiff.write(plane, metadata=None)
    return [folder / f"{name}.tif" for name in (*forms, "paged")]


def numpy_files(folder):
    methods = {"stored": zipfile.ZIP_STORED, "packed": zipfile.ZIP_DEFLATED, "bzip2": zipfile.ZIP_BZIP2}
    return [
        written(folder / "c.npy", npy_bytes(HU)),
        written(folder / "fortran.npy", npy_bytes(np.asfortranarray(HU, ">f4"))),
        *(zipped(folder / f"{name}.npz", {"a.npy": npy_bytes(HU)}, method) for name, method in methods.items()),
    ]


def ct_slice(at, pixels=None, **more):
    image = item(SOPClassUID=uid.CTImageStorage, Modality="CT", SeriesInstanceUID="1.2.3", SeriesNumber=2, KVP=120)
    image.update({"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [1.5, -2, 2 * at]})
    image.update({"PixelSpacing": [0.5, 0.5], "RescaleSlope": 1, "RescaleIntercept": -1024, "SliceThickness": 2})
    image.set_pixel_data((HU[at] + 1024).astype(np.uint16) if pixels is None else pixels, "MONOCHROME2", 16)
    image.update({"SOPInstanceUID": f"1.2.3.{at}", "InstanceNumber": at + 1, **more})
    return image


def ct_slices(folder, name="IM{}", syntax=uid.ExplicitVRLittleEndian):
    folder.mkdir()
    return [save(_packed(ct_slice(at), syntax), folder / name.format(at), syntax) for at in range(len(HU))]


ENCODERS = {
    uid.JPEGLosslessSV1: partial(imagecodecs.jpeg8_encode, lossless=True, predictor=1, bitspersample=16),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: partial(imagecodecs.jpeg2k_encode, codecformat="j2k", reversible=True),
}


def _packed(image, syntax):
    if syntax == uid.RLELossless:
        image.compress(syntax, generate_instance_uid=False)
    elif syntax.is_compressed:
        image.PixelData = encapsulate([bytes(ENCODERS[syntax](image.pixel_array))])
        image["PixelData"].VR = "OB"
    return image


def enhanced_ct(path):
    image = ct_slice(0, (HU + 1024).astype(np.uint16), SOPClassUID=uid.EnhancedCTImageStorage)
    del image.ImagePositionPatient
    places = ([item(ImagePositionPatient=[1.5, -2, 2 * at])] for at in range(len(HU)))
    image.PerFrameFunctionalGroupsSequence = [item(PlanePositionSequence=place) for place in places]
    path.parent.mkdir()
    return save(image, path, uid.ExplicitVRLittleEndian)


def dicom_files(folder):
    """Return one file of each series, which is the last slice where there are several."""
    syntaxes = (uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless)
    syntaxes += tuple(ENCODERS)
    slices = {path.name: path.read_bytes() for path in ct_slices(folder / "plain")}
    return [
        folder / "plain" / "IM2",
        *(ct_slices(folder / syntax.keyword, syntax=syntax)[-1] for syntax in syntaxes),
        enhanced_ct(folder / "enhanced" / "ct.dcm"),
        zipped(folder / "series.zip", slices),
    ]
