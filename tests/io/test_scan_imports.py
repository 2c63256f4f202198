"""Files that state little or no geometry."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from ctstudio import InputError, open_scan, save_volume
from ctstudio.app.presenters import import_form
from ctstudio.cli.main import main
from ctstudio.io.scans.description import describe_scan
from ctstudio.io.volume_file import is_volume_path
from tests.io.imported import assert_in_place, opened
from tests.scans import BODY, SAMPLES, SLAB
from tests.vendor_files import cone_scan, counts, matlab

LAYOUT = {"beam": "cone", "source_to_isocentre_mm": 600, "source_to_detector_mm": 900, "column_pitch_mm": 4.6}
ANGLES = {"angles_deg": {"start": 30, "step": 5}, "column_offset_mm": 9}


def pngs(folder):
    for at, view in enumerate(counts()):
        Image.fromarray(view.T.copy()).save(folder / f"view{at}.png")
    (folder / "notes.txt").write_text("x")
    return folder


def tiffs(folder):
    for at, view in enumerate(counts()):
        tifffile.imwrite(folder / f"p_{at:03}.TIF", view + 50)
    for name, level in (("flat_0", 49050), ("flat_1", 51050), ("dark", 50), ("p_180deg", 1)):
        tifffile.imwrite(folder / f"{name}.TIF", np.full((16, 76), level, np.uint16))
    return folder / "p_007.TIF", {}


def pages(folder):
    tifffile.imwrite(folder / "all.tif", counts()[:, ::-1])
    return folder / "all.tif", {"flat": 5e4, "flip_rows": True}


def matlab_73(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file["proj"], file["I0"] = np.tile(counts(), 2).transpose(0, 2, 1)[:, :76], np.full((76, 16), 5e4)
    return folder / "a.mat", {"axes": "row column view"}


def npy(folder):
    np.save(folder / "a.npy", np.asfortranarray(-np.log(counts() / 5e4)))
    return folder / "a.npy", {"kind": "line-integrals"}


def raw(folder):
    (folder / "a.raw").write_bytes(b"header" + counts().astype(">u2").tobytes())
    layout = {"raw_shape": [72, 16, 76], "raw_type": "uint16", "raw_header_bytes": 6, "raw_big_endian": True}
    return folder / "a.raw", layout | {"air_region": [72, 75]}


@pytest.mark.parametrize("write", [tiffs, pages, matlab, matlab_73, npy, raw])
def test_every_container_gives_the_same_transmission(write, tmp_path):
    path, data = write(tmp_path)
    scan = opened(path, data=data, geometry=LAYOUT | ANGLES)
    assert scan.signal / scan.flat == pytest.approx(counts() / 5e4, abs=1e-5)


@pytest.mark.parametrize(("count", "warns"), [(20, False), (70, True), (72, False), (73, True)])
def test_an_air_scan_of_nearly_one_frame_a_view_is_not_averaged_in_silence(count, warns, tmp_path):
    np.savez(tmp_path / "a.npz", proj=counts(), air=np.full((count, 16, 76), 5e4))
    scan = opened(tmp_path / "a.npz", geometry=LAYOUT | ANGLES)
    assert any(f"{count} air frames are averaged for all 72 views" in text for text in scan.warnings) == warns


def test_a_series_of_one_dark_image_a_view_is_not_averaged_in_silence(tmp_path):
    for at in range(12):
        tifffile.imwrite(tmp_path / f"view{at}.tif", counts()[6 * at])
        tifffile.imwrite(tmp_path / f"dark{at}.tif", counts()[0] * 0)
    scan = opened(tmp_path, data={"flat": 5e4}, geometry=LAYOUT | ANGLES | {"angles_deg": {"step": 30}})
    assert any("12 dark frames are averaged" in text for text in scan.warnings)


@pytest.mark.parametrize(("unit", "size"), [("µm", 500), ("Microns", 500), ("millimetre", 0.5), ("m", 5e-4)])
def test_the_units_of_an_hdf5_file(unit, size, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"] = np.ones((2, 2, 4))
        file.create_dataset("exchange/theta", data=[0, 1000 * np.pi]).attrs["units"] = "mrad"
        file.create_dataset("measurement/instrument/detector/actual_pixel_size_x", data=size).attrs["units"] = unit
    geometry = describe_scan(tmp_path / "a.h5").table("geometry")
    assert [geometry["column_pitch_mm"], *geometry["angles_deg"]] == pytest.approx([0.5, 0, 180])


def test_binning_keeps_the_photons_and_the_places(tmp_path):
    path, data = pages(tmp_path)
    scan = opened(path, data=data | {"binning": 3}, geometry=LAYOUT | ANGLES)
    assert scan.signal.sum(dtype=float) == counts()[:, :15, :75].sum()
    assert scan.flat.item() == 9 * 5e4
    assert scan.geometry.column_centres_mm == pytest.approx(cone_scan().geometry.column_centres_mm[:, 1:75:3])
    assert scan.geometry.row_centres_mm == pytest.approx(cone_scan().geometry.row_centres_mm[:, 1:15:3])


def test_the_command_line_names_what_is_missing_and_writes_a_template(tmp_path, capsys):
    folder = pngs(tmp_path)
    assert not is_volume_path(folder)
    assert main(["reconstruct", str(folder), "-o", str(tmp_path / "v.npy")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "geometry.column_pitch_mm, geometry.angles_deg" in line and "scan.toml" in line
    template = (folder / "scan.toml").read_text()
    assert "[spectrum]: anti_scatter_grid = { ratio = 10 }" in template
    assert main(["reconstruct", str(folder), "-o", str(tmp_path / "v.npy")]) == 2
    assert (folder / "scan.toml").read_text() == template
    for old, new in (("1000.0", "600"), ("1500.0", "900"), ("0.5", "4.6"), ("0.0, step = 1.0", "30, step = 5")):
        template = template.replace(old, new)
    (folder / "scan.toml").write_text(template.replace("\n# ", "\n").replace("These are", "# These are"))
    scan = open_scan(folder)
    assert scan.geometry.column_offset_mm == pytest.approx(9, abs=0.3)
    assert scan.notes[0] == "Skipped: notes.txt."
    assert_in_place(scan)
    assert main(["convert", str(folder), "-o", str(tmp_path / "rtk"), "--to", "rtk"]) == 0
    assert_in_place(open_scan(tmp_path / "rtk"))


def test_the_form_keeps_what_it_does_not_ask_and_reads_back_what_it_wrote(tmp_path):
    np.savez(tmp_path / "a.npz", proj=counts(), theta=np.radians(cone_scan().geometry.angles_deg))
    (tmp_path / "scan.toml").write_text("format = 1\n[geometry]\n[data]\n")  # of another scan
    (tmp_path / "a.npz.scan.toml").write_text(
        "format = 1\nfrom = 'a.npz'\n[spectrum]\nkvp = 90\nfilters_mm = { Al = 2 }"
    )
    typed = {name: str(value) for name, value in LAYOUT.items()} | {"flips": "both", "flat": "50000"}
    import_form.answered(describe_scan(tmp_path / "a.npz"), typed).save()
    assert import_form.first_texts(describe_scan(tmp_path / "a.npz")) == typed | {"projections": "proj"}
    scan = open_scan(tmp_path / "a.npz")
    assert (scan.beam.source.kvp, scan.geometry.angles_deg[1]) == (90, pytest.approx(35))
    assert np.array_equal(scan.signal, counts()[:, ::-1, ::-1])


def test_names_tell_the_arrays_and_the_dropped_series_is_the_one_opened(tmp_path):
    scipy.io.savemat(
        tmp_path / "a.mat", {"phantom": np.ones((99, 40, 40)), "air": np.ones((99, 16, 76)), "sino": counts()}
    )
    assert describe_scan(tmp_path / "a.mat").table("data") == {"projections": "sino", "flat": "air"}
    for name, count in (("water", 12), ("bone", 13), ("air", 14), ("airway", 1), ("flat_dark", 1)):
        for at in range(count):
            tifffile.imwrite(tmp_path / f"{name}_{at}.tif", counts()[0])
    roles = {"projections": "water_#.tif", "flat": "air_#.tif", "dark": "flat_dark_#.tif"}
    assert describe_scan(tmp_path / "water_3.tif").table("data") == roles
    describe_scan(tmp_path).save()
    (tmp_path / "bone_12.tif").rename(tmp_path / "water_12.tif")
    assert describe_scan(tmp_path).table("data")["projections"] == "bone_#.tif"


def test_volumes_stay_volumes_beside_stray_files(tmp_path):
    volume = BODY.truth(SLAB, "hu", 70)
    save_volume(volume, tmp_path / "dicom")
    np.save(tmp_path / "dicom" / "mask.npy", volume.values)
    for at in range(12):
        save_volume(volume, tmp_path / f"recon_{at}.tif")
    assert is_volume_path(tmp_path / "dicom") and is_volume_path(tmp_path / "recon_3.tif")


def test_an_array_opens_by_the_scan_file_that_names_it(scan_file):
    assert open_scan(scan_file.parent / "projections.npy").files[0] == scan_file


def test_a_missing_frame_is_named(tmp_path):
    (pngs(tmp_path) / "view10.png").unlink()
    with pytest.raises(InputError, match=r"missing between view9\.png and view11\.png"):
        open_scan(tmp_path)


def test_format_1_of_an_imported_scan_opens():
    scan, stored = (
        open_scan(SAMPLES / "scan-format-1" / "imported.toml"),
        np.load(SAMPLES / "scan-format-1" / "counts.npy"),
    )
    assert scan.geometry.angles_deg.tolist() == [-10, -15, -20]
    levels = stored[..., -1].mean(axis=1)[:, None, None]
    assert scan.signal / scan.flat == pytest.approx(stored[:, ::-1, ::-1] / levels)
