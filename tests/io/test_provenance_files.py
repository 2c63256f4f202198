"""Provenance in every format of volume and report, and the command that prints it and repeats the run."""

import json
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import nrrd
import numpy as np
import pydicom
import pypdf
import pytest

import ctstudio
from ctstudio import Fbp, Grid, InputError, Polyquant, PolySir, Volume, save_report, save_volume
from ctstudio.analysis.roi import disc
from ctstudio.api.provenance import open_provenance
from ctstudio.app.editing.source import load_scan
from ctstudio.app.session import Session
from ctstudio.app.storage.session_file import save_session
from ctstudio.cli.main import main
from ctstudio.common.digest import array_digest
from ctstudio.common.file_names import text_without_folders
from ctstudio.core.density_table import DensityTable
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.io.reports.data import open_history
from ctstudio.io.scan_file import save_scan
from ctstudio.io.volume_file import CHANGED_VALUES, read_volume
from ctstudio.qa.comparison import with_comparison
from ctstudio.qa.report import Report, Section
from ctstudio.qa.reports import region_report
from ctstudio.recon.provenance import record_input, record_provenance
from ctstudio.recon.repeat import RepeatedRun
from tests.pairs import fan_pair, saved_pair
from tests.scans import SAMPLES, fan_scan, geometry, quietly, simulate

VOLUMES = ("v.nii", "v.nii.gz", "v.nrrd", "v.mha", "v.tif", "v.npy", "series")
REPORTS = ("r.json", "r.csv", "r.html", "r.pdf")
GRID = Grid(shape=(3, 8, 10), voxel_mm=(3.0, 2.0, 0.5), centre_mm=(10.0, -20.0, 30.0))
MIDDLE = [disc("Middle", GRID.centre_mm, 2)]


@cache
def made(is_long=False):
    """A small volume with a record. Uneven angles make the record longer than a line of MetaImage may be."""
    scan, views = fan_scan(), 6000
    if is_long:
        angles_deg = np.sort(np.random.default_rng(0).uniform(0, 360, views))
        scan = replace(scan, geometry=geometry(angles_deg=angles_deg), signal=scan.signal.repeat(views // 120, axis=0))
    provenance = record_provenance(replace(scan, name="Bassin é := 1"), Polyquant(smoothing=8, penalty="huber"))
    values = 1 + np.random.default_rng(0).random(GRID.shape, np.float32)
    return Volume(
        values=values, grid=GRID, quantity="mass-density", name="Made", notes=("A note.",), provenance=provenance
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `ctstudio provenance` in a scratch folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        capsys.readouterr()
        status = main(["provenance", *map(str, words)])
        return status, *(" ".join(text.split()) for text in capsys.readouterr())

    return command


def report_text(path):
    if path.suffix == ".pdf":
        return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(path).pages).split())
    return path.read_text("utf-8")


@pytest.mark.parametrize("name", VOLUMES)
@pytest.mark.parametrize("is_long", [False, True])
def test_every_volume_format_keeps_the_record(tmp_path, name, is_long):
    save_volume(made(is_long), tmp_path / name)
    volume = ctstudio.open_volume(tmp_path / name)
    assert volume.provenance == open_provenance(tmp_path / name) == made(is_long).provenance
    assert (volume.grid, volume.quantity, volume.name) == (GRID, "mass-density", "Made")
    save_volume(volume, tmp_path / "again.nrrd")
    assert open_provenance(tmp_path / "again.nrrd") == made(is_long).provenance


@pytest.mark.parametrize("name", ["v.nii.gz", "v.nrrd", "v.mha", "v.tif", "series"])
def test_itk_reads_a_volume_with_a_long_record(tmp_path, tool, name):
    itk = tool("SimpleITK")
    save_volume(made(True), path := tmp_path / name)
    image = itk.ReadImage(itk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else str(path))
    assert itk.GetArrayFromImage(image) == pytest.approx(made().values, abs=1e-4)


@pytest.mark.parametrize("is_long", [False, True])
def test_dicom_with_a_record_is_valid_and_repeats_only_a_short_one(tmp_path, tool, is_long):
    save_volume(made(is_long), tmp_path / "series")
    files = sorted((tmp_path / "series").iterdir())
    assert [b"huber" in file.read_bytes() for file in files] == [True, not is_long, not is_long]
    done = subprocess.run([tool("dciodvfy"), files[0]], capture_output=True, text=True, errors="replace")
    assert "CTImage" in done.stderr and "Error" not in done.stdout + done.stderr


def test_a_record_on_changed_values_is_not_believed(tmp_path, run):
    save_volume(made(), "v.nrrd")
    values, header = nrrd.read("v.nrrd")
    values[0, 0, 0] += 0.01
    nrrd.write("v.nrrd", values, header)
    save_volume(made(), "cut")
    (tmp_path / "cut" / "CT0003.dcm").unlink()
    save_volume(made(), "scaled")
    image = pydicom.dcmread(file := tmp_path / "scaled" / "CT0002.dcm")
    image.RescaleSlope *= 1.1
    image.save_as(file)
    for name in ("v.nrrd", "cut", "scaled"):
        volume = read_volume(name)
        assert volume.provenance is None and "A note." not in volume.notes and CHANGED_VALUES in volume.warnings[0]
        _, out, error = run(name)
        assert "huber" not in out and "have been changed" in error
        with pytest.raises(InputError, match=r"has no provenance\. The values have been changed"):
            open_provenance(name)


def test_another_order_of_axes_is_no_change_and_a_mirror_image_is(tmp_path):
    save_volume(made(), tmp_path / "v.nrrd")
    values, header = nrrd.read(str(tmp_path / "v.nrrd"))
    header["space directions"][0] *= -1
    for stored, provenance in ((values[::-1], made().provenance), (values, None)):
        nrrd.write(str(tmp_path / "v.nrrd"), stored, header)
        assert read_volume(tmp_path / "v.nrrd").provenance == provenance


def test_a_record_of_a_later_format_does_not_cost_the_volume(tmp_path):
    save_volume(made(), path := tmp_path / "v.mha")
    path.write_bytes(path.read_bytes().replace(b'"provenance": {"format": 1', b'"provenance": {"format": 9'))
    volume = read_volume(path)
    assert volume.provenance is None and "has format 9" in volume.warnings[0]


@pytest.mark.parametrize("spoil", ["other values", "foreign", "cut short", "no digest"])
def test_a_stale_or_foreign_file_beside_an_array_is_not_believed(tmp_path, spoil):
    save_volume(made(), path := tmp_path / "v.npy")
    text = (sidecar := tmp_path / "v.npy.ctstudio.json").read_text()
    if spoil == "other values":
        np.save(path, made().values[::-1])
    else:
        unsigned = json.dumps(json.loads(text) | {"digest": ""})
        sidecar.write_text({"foreign": '{"mine": 1}', "cut short": text[:200], "no digest": unsigned}[spoil])
    with pytest.raises(InputError, match=r"does not say .*v\.npy\.ctstudio\.json is not used"):
        read_volume(path)
    volume = read_volume(path, voxel_mm=(1, 1, 1), quantity="stopping-power")
    assert (volume.provenance, volume.name, len(volume.warnings)) == (None, "v", 1)


def test_saving_an_array_replaces_our_description_and_no_file_of_the_users(tmp_path):
    path, sidecar = tmp_path / "v.npy", tmp_path / "v.npy.ctstudio.json"
    save_volume(made(), path)
    save_volume(made(True), path)
    assert open_provenance(sidecar) == made(True).provenance
    save_volume(replace(made(), provenance=None), path)
    assert list(tmp_path.iterdir()) == [path]
    sidecar.write_text("My own notes")
    with pytest.raises(InputError, match=r"v\.npy\.ctstudio\.json: would be replaced"):
        save_volume(replace(made(), values=2 * made().values), path)
    assert sidecar.read_text() == "My own notes" and np.array_equal(np.load(path), made().values)


def test_a_failed_save_leaves_the_old_array_with_its_description(tmp_path, monkeypatch):
    def fill_the_disk(*_, **__):
        raise OSError(28, "No space left on device")

    save_volume(made(), path := tmp_path / "v.npy")
    monkeypatch.setattr(np, "save", fill_the_disk)
    with pytest.raises(InputError, match=r"v\.npy: cannot be written"):
        save_volume(made(True), path)
    assert open_provenance(path) == made().provenance and len(list(tmp_path.iterdir())) == 2


def test_a_converted_volume_keeps_its_record():
    table = DensityTable(name="table.csv", hu=(-1000, 1000), columns={"mass-density": (0, 2)})
    assert converted_by_table(replace(made(), quantity="hu"), table, "mass-density").provenance == made().provenance


@pytest.mark.parametrize("name", REPORTS)
def test_every_report_format_carries_each_volume(tmp_path, run, name):
    foreign = Volume(values=made().values + 0.01, grid=GRID, quantity="mass-density", name="Foreign")
    truth = replace(made(), name="Truth", provenance=record_provenance(fan_scan(), Fbp(window="hann")))
    save_report(with_comparison(region_report(made(True), MIDDLE, truth), [foreign], truth), path := tmp_path / name)
    assert [open_provenance(path, volume=number) for number in (1, 3)] == [made(True).provenance, truth.provenance]
    with pytest.raises(InputError, match=r"volume: choose one .*1: Made; 2: Foreign; 3: Truth"):
        open_provenance(path)
    with pytest.raises(InputError, match="'Foreign' has no provenance"):
        open_provenance(path, volume=2)
    status, out, _ = run(name)
    shown = ("smoothing=8", "window=hann", f"CT Studio {ctstudio.__version__}", array_digest(foreign.values))
    for text in (out, report_text(path)):
        assert all(part in text for part in (*shown, truth.provenance.inputs[0].digest))
    volumes = json.loads(run(name, "--json")[1])["volumes"]
    assert (status, volumes[0]["provenance"], volumes[2]["is_reference"]) == (0, made(True).provenance.to_dict(), True)


def test_a_report_on_a_scan_carries_its_digest(run):
    record = record_input(fan_scan())
    save_report(Report(title="A", volumes=(), scans=[record], sections=[Section(title="B", about="C")]), "r.html")
    assert record.digest in run("r.html")[1]


def test_a_history_may_share_its_folder_with_arrays(tmp_path):
    save_volume(made(), tmp_path / "v.npy")
    save_report(region_report(made(), MIDDLE), tmp_path / "r.json")
    assert [past.file for past in open_history([tmp_path])] == ["r.json"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Read from /home/Dr. Jo Smith/ct 1/v.nii.gz. In 1/cm.", "Read from v.nii.gz. In 1/cm."),
        (r"Set: segmentation C:\Users\Smith, Jo\a.npy; bound 2 g/cm³.", "Set: segmentation a.npy; bound 2 g/cm³."),
        (r"Read from \\server\Smith\series 2.", "Read from series 2."),
        ("By ../Smith/t.csv and 'Smith/b/u.csv'.", "By t.csv and 'u.csv'."),
        *(
            (text, text)
            for text in ("80/140 kV in g/cm³, A / B, 1 /cm and/or 2/3.", "See https://example.org/a/b.csv.")
        ),
    ],
)
def test_paths_lose_their_folders_and_units_keep_their_strokes(text, shown):
    assert text_without_folders(text) == shown


def test_no_export_names_a_folder(tmp_path, run):
    (folder := tmp_path / "Jo Smith").mkdir()
    for name, scan in zip(("low", "high"), fan_pair(), strict=True):
        save_scan(scan, folder / name)
        volume = quietly(ctstudio.open_scan(folder / name), Fbp(quantity="attenuation"))
        hu = 1000 * (volume.values / volume.values[0, 30:34, 36:40].mean() - 1)
        notes = (f"Read from {folder / 'old.nii'}.",)  # as an earlier release wrote
        save_volume(
            replace(volume, values=hu, quantity="hu", energy_kev=None, notes=notes, warnings=("Odd.",)),
            folder / f"{name}.mha",
        )
    pair = [replace(read_volume(path), name=path) for path in ("Jo Smith/low.mha", "Jo Smith/high.mha")]
    result = quietly(tuple(pair), ctstudio.ImageDecomposition(quantity="hu", effective_energies=(55, 85)))
    save_volume(result, "both.mha")
    save_volume(result, "series")
    report = with_comparison(
        region_report(result, [disc("Middle", (0, 0, 0), 10)]), [replace(result, name=pair[1].name)], None
    )
    for name in REPORTS:
        save_report(report, name)
    texts = [report_text(tmp_path / name) + run(name, "--json")[1] for name in REPORTS]
    texts += [
        path.read_bytes().decode("latin-1") for path in (tmp_path / "both.mha", tmp_path / "series" / "CT0001.dcm")
    ]
    for text in texts:
        assert "low.mha" in text and "scan.toml" in text
        assert not [word for word in ("Smith", "Jo ", tmp_path.name) if word in text]


@pytest.mark.parametrize(
    ("name", "said"), [("v.npy", "in every voxel"), ("series", "to rounding"), ("r.csv", "in every voxel")]
)
def test_the_command_repeats_a_run_from_a_volume_or_a_report(run, scan_file, name, said):
    first = quietly(ctstudio.open_scan(scan_file), Polyquant(smoothing=8, penalty="huber", epochs=2, oversample=1))
    if name in REPORTS:
        save_report(region_report(first, [disc("Middle", (0, 0, 0), 10)]), name)
    else:
        save_volume(first, name)
    assert main(["convert", str(scan_file), "-o", "converted"]) == 0
    status, out, _ = run(name, "--repeat", "converted", "-o", "again.nrrd")
    assert status == 0 and said in out
    assert np.array_equal(read_volume("again.nrrd").values, first.values)


def test_a_sessions_run_repeats_from_the_session_or_from_its_scan(run, scan_file, tmp_path):
    session = Session()
    session.start(load_scan(scan_file))
    recipe = session.recipe.with_texts("settings", quantity="mass-density", knees="0.4, 1.05", epochs="2")
    recipe = recipe.with_texts("reduction", column_binning="2", dropped_views="5-7").with_texts("grid", shape="40 36 1")
    session.edit("Edit", recipe=recipe.with_texts("geometry", column_offset_mm="0.4"))
    save_session(session.document, tmp_path / "work.ctstudio")
    assert main(["reconstruct", "work.ctstudio", "-o", "v.nii"]) == 0
    for source in ("work.ctstudio", scan_file):
        status, out, _ = run("v.nii", "--repeat", source, "-o", "again.nii")
        assert status == 0 and "in every voxel" in out
    assert "states of its geometry, grid" in out


def test_each_image_of_two_energies_repeats(run, tmp_path):
    paths = saved_pair(tmp_path)
    first = quietly(tuple(map(ctstudio.open_scan, paths)), ctstudio.ProjectionDecomposition(oversample=1))
    for image in (first.converted("hu", 45), *first.basis_images().values()):
        save_volume(image, "v.nrrd")
        status, out, _ = run("v.nrrd", "--repeat", *paths, "-o", "again.nrrd")
        assert status == 0 and "in every voxel" in out
    status, _, error = run("v.nrrd", "--repeat", *paths[::-1], "-o", "again.nrrd")
    assert status == 2 and "not those of the first run" in error


def test_the_command_asks_for_a_file_that_the_record_does_not_hold(run, scan_file):
    np.save("labels.npy", labels := np.zeros(fan_scan().grid.shape, np.uint8))
    save_volume(quietly(ctstudio.open_scan(scan_file), PolySir(segmentation=labels, epochs=1, oversample=1)), "v.nii")
    assert "--segmentation: was given to the first run" in run("v.nii", "--repeat", scan_file, "-o", "a.nii")[2]
    assert "in every voxel" in run("v.nii", "--repeat", scan_file, "-o", "a.nii", "--segmentation", "labels.npy")[1]


def test_the_command_names_what_differs(run, scan_file, tmp_path):
    first = quietly(ctstudio.open_scan(scan_file), Fbp())
    save_volume(replace(first, provenance=replace(first.provenance, release="0.0.9")), "v.nii")
    save_scan(simulate(seed=1, photons=1e4), tmp_path / "other")
    status, _, error = run("v.nii", "--repeat", "other", "-o", "a.nii")
    assert status == 2 and "--allow-other-input" in error and not (tmp_path / "a.nii").exists()
    status, _, error = run("v.nii", "--repeat", "other", "-o", "a.nii", "--allow-other-input")
    assert status == 1 and all(words in error for words in ("0.0.9", "are not those", "differs from the first by"))
    assert sum("0.0.9" in text or "are not those" in text for text in read_volume("a.nii").warnings) == 2
    save_volume(replace(first, quantity="stopping-power"), "v.nii")
    status, _, error = run("v.nii", "--repeat", scan_file, "-o", "a.nii")
    assert status == 1 and "was then converted" in error


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("gone.nii", "gone.nii: cannot be read"),
        ("gone.pdf", "gone.pdf: cannot be read"),
        ("bare.npy", "No bare.npy.ctstudio.json lies beside it"),
        ("description-format-1.nrrd", "holds no provenance"),
        ("report-format-1.json", "holds no provenance"),
        ("cut.csv", "cut.csv: record: is"),
        ("v.npy -o a.nii", "--output: needs --repeat"),
        ("v.npy --repeat scan", "needs -o"),
        ("v.npy --repeat scan -o v.npy", "is an input"),
        ("v.npy.ctstudio.json --repeat scan -o v.npy", "is an input"),
        ("v.npy --repeat scan -o scan/flat.npy", "one of the scan's own files"),
        ("v.npy --repeat scan scan -o a.nii", "the first run took 1"),
        ("v.npy --repeat scan -o a.nii --segmentation bare.npy", "--segmentation: does not apply to polyquant"),
    ],
)
def test_bad_input_gets_one_message(run, tmp_path, words, said):
    save_volume(made(), "v.npy")
    save_scan(fan_scan(), tmp_path / "scan")
    np.save("bare.npy", made().values)
    save_report(region_report(made(), MIDDLE), "r.csv")
    (tmp_path / "cut.csv").write_bytes((tmp_path / "r.csv").read_bytes()[:-200])
    for name in ("description-format-1.nrrd", "report-format-1.json"):
        shutil.copy(SAMPLES / name, name)
    status, out, error = run(*words.split())
    assert (status, out) == (2, "") and said in error


@pytest.mark.parametrize(
    "name", ["description-format-2.nrrd", "description-format-2.npy", "record-format-1.json", "record-format-1.csv"]
)
def test_the_stored_records_still_repeat(run, name):
    provenance = open_provenance(SAMPLES / name)
    assert (provenance.release, provenance.method, provenance.settings["cutoff"]) == ("0.1.0", "fbp", 0.8)
    assert provenance.settings["materials"][0]["name"] == "Ice"
    scan = RepeatedRun(provenance).subject([ctstudio.open_scan(SAMPLES / "scan-format-1")], ())
    assert record_input(scan).details["geometry"] == provenance.inputs[0].details["geometry"]
    assert scan.beam.calibration.material == "PMMA" and scan.corrections.bone
    repeat = RepeatedRun(provenance)
    settings = repeat.settings({})
    assert (settings.materials[0].density_g_cm3, settings.scatter, repeat.warnings) == (0.92, "stated", [])
    assert record_input(scan).details["beam"] == provenance.inputs[0].details["beam"]
