"""The flags that say whose a volume is, in each command that writes volumes."""

import shutil
from dataclasses import replace

import pytest

import ctstudio as ct
from ctstudio.app.document import Document, Imported
from ctstudio.app.storage.session_file import save_session
from ctstudio.cli import reconstructing
from tests.commands import run
from tests.pairs import saved_pair
from tests.planning_ct import PATIENT, SECRETS, filing, first_image, found_in, write_ct
from tests.trusted import trusted_volume

QUICK = "--method", "fbp", "--as-stated", "--scatter", "none"
FILED = PATIENT["PatientID"], PATIENT["StudyInstanceUID"], PATIENT["FrameOfReferenceUID"]


def test_two_runs_of_one_scan_share_a_frame_wherever_it_lies(scan_file, tmp_path, capsys):
    assert run("reconstruct", scan_file, "-o", tmp_path / "a", *QUICK) == 0
    assert "The pixels are not HU" in capsys.readouterr().out
    moved = shutil.move(scan_file.parent, tmp_path / "Doe J")
    assert run("reconstruct", moved / "scan.toml", "-o", tmp_path / "b", *QUICK, "--numbers", "planning") == 0
    assert "-1000 HU = 0 and 3071 HU = 4.071" in capsys.readouterr().out
    assert run("provenance", tmp_path / "a", "--repeat", moved, "-o", tmp_path / "c", "--series-number", 7) == 0
    assert filing(tmp_path / "a") == filing(tmp_path / "b") == filing(tmp_path / "c")
    first, second, third = (first_image(tmp_path / name) for name in "abc")
    assert "FBP" in first.SeriesDescription and first.SeriesNumber != second.SeriesNumber and third.SeriesNumber == 7
    assert not found_in(tmp_path / "b", [tmp_path.name, "Doe J/"])


def test_every_image_of_a_run_goes_into_the_frame_that_is_taken(tmp_path, capsys):
    source, out = write_ct(tmp_path / "ct", PatientPosition="HFS"), tmp_path / "out"
    flags = "--identity-from", source, "--isocentre-mm", 10, -200, 505, "--numbers", "planning"
    quick = "--method", "image-decomposition", "--as-stated", "--scatter", "none"
    assert run("reconstruct", *saved_pair(tmp_path), "-o", out, "--images", tmp_path / "all", *quick, *flags) == 0
    said = capsys.readouterr()
    assert "asserts that its coordinates" in said.out and "overlap" not in said.err
    series = [out, *filter(lambda path: path.is_dir(), (tmp_path / "all").iterdir())]
    assert len(series) > 6 and set(map(filing, series)) == {FILED}
    assert {tuple(first_image(one).ImagePositionPatient) for one in series} == {(10 - 106.5, -200 - 94.5, 505)}
    assert len({first_image(one).SeriesNumber for one in series}) == len(series)


@pytest.mark.parametrize("command", ["reconstruct", "batch"])
@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--patient-birth-date", "31.1.70"), "--patient-birth-date: is not a date"),
        (("--anonymous", "--patient-id", "7"), "--anonymous: does not go with"),
        (("--numbers", "planning", "--quantity", "hu"), "--numbers: 'planning' needs electron density"),
        (("--isocentre-mm", 0, 0, 1), "--isocentre-mm: needs a frame"),
        (("--identity-from", "nowhere"), "nowhere"),
    ],
)
def test_bad_choices_are_refused_before_the_run(scan_file, tmp_path, capsys, monkeypatch, command, flags, said):
    monkeypatch.delattr(reconstructing, "follow")
    as_dicom = ("--format", "dicom") if command == "batch" else ()
    assert run(command, scan_file, "-o", tmp_path / "out", *as_dicom, *flags) == 2
    assert said in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_batch_files_its_volumes_and_keeps_no_patient_itself(scan_file, tmp_path, capsys):
    source, out = write_ct(tmp_path / "ct"), tmp_path / "out"
    batch = "batch", scan_file, "-o", out, *QUICK, "--identity-from", source
    assert run(*batch) == 2 and "--format: must be dicom" in capsys.readouterr().err
    assert run(*batch, "--format", "dicom") == 0 and "do not overlap" in capsys.readouterr().err
    assert run(*batch, "--format", "dicom") == 0 and "1 are done" in capsys.readouterr().out
    assert run(*batch, "--format", "dicom", "--own-frame") == 2 and "the patient, the frame" in capsys.readouterr().err
    assert list(map(filing, (out / "volumes").iterdir())) == [FILED]
    shutil.rmtree(out / "volumes")
    assert not found_in(out, SECRETS)


def test_an_anonymous_batch_names_no_volume_after_its_scan(scan_file, tmp_path):
    assert run("batch", scan_file, "-o", tmp_path / "out", *QUICK, "--format", "dicom", "--anonymous") == 0
    assert [path.name for path in (tmp_path / "out" / "volumes").iterdir()] == ["run-1"]
    assert not found_in(tmp_path / "out" / "volumes", ["mon", "scan.toml", tmp_path.name])


def test_export_writes_a_file_or_a_result_of_a_session(tmp_path, capsys):
    ct.save_volume(volume := trusted_volume(), tmp_path / "v.nii")
    flags = "--patient-id", "QA-7", "--patient-name", "Phantom^Block"
    assert run("export", tmp_path / "v.nii", "-o", tmp_path / "a", *flags) == 0
    imports = Imported(name="Block", volume=volume), Imported(name="Other", volume=replace(volume, quantity="hu"))
    save_session(Document(imports=imports), session := tmp_path / "s.ctstudio")
    assert run("export", session, "-o", tmp_path / "b", "--result", "Block", *flags) == 0
    assert filing(tmp_path / "a") == filing(tmp_path / "b") and first_image(tmp_path / "b").PatientID == "QA-7"
    assert run("export", session, "-o", tmp_path / "c", "--result", "FBP 1") == 2
    assert "(Block; Other)" in capsys.readouterr().err
    assert run("export", tmp_path / "v.nii", "-o", tmp_path / "v.nii", "--anonymous") == 2
