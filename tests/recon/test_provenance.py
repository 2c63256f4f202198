import hashlib
import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest

import ctstudio
from ctstudio import Fbp, ImageDecomposition, InputError, Polyquant, PolySir, Volume, find_material
from ctstudio.common.digest import array_digest
from ctstudio.core.provenance import Provenance
from ctstudio.recon.methods import ALL_METHODS
from ctstudio.recon.provenance import record_provenance
from tests.scans import SLICE, fan_scan


def test_a_digest_follows_its_published_rule():
    values = np.arange(12).reshape(2, 2, 3)
    frames = b"".join(hashlib.sha256(frame.astype("<f4").tobytes()).digest() for frame in values)
    assert array_digest(values) == "sha256:" + hashlib.sha256(b"2x2x3:" + frames).hexdigest()


def test_a_digest_depends_on_values_and_shape_alone(monkeypatch):
    values = np.random.default_rng(0).random((40, 200, 300), np.float32)
    digests = {array_digest(one) for one in (np.asfortranarray(values), values.astype(">f4"), values.astype(float))}
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        digests.add(array_digest(values))
    assert len(digests) == 1
    assert array_digest(values.reshape(40, 300, 200)) not in digests
    values[-1, -1, -1] = np.nextafter(values[-1, -1, -1], np.float32(2))
    assert array_digest(values) not in digests


def test_a_digest_copies_no_array():
    values = np.ones((64, 256, 256), np.float32)
    tracemalloc.start()
    array_digest(values, values[:, ::-1])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < values.nbytes / 2


@pytest.mark.parametrize("method", ALL_METHODS.values())
def test_every_option_is_recorded_and_survives_json(method):
    provenance = record_provenance(fan_scan(), method())
    assert (provenance.release, provenance.method) == (ctstudio.__version__, method.method)
    assert provenance.settings == {name: getattr(method(), name) for name in method.options()}
    assert Provenance.from_json(provenance.to_json()) == provenance


def test_materials_are_held_whole_and_arrays_as_digests():
    labels = np.zeros(SLICE.shape, np.uint8)
    settings = PolySir(materials=["Water", find_material("bone", 1.5)], segmentation=labels, epochs=np.int64(3))
    provenance = record_provenance(fan_scan(), settings)
    assert provenance.settings["materials"][0] == "Water"
    assert provenance.settings["materials"][1]["density_g_cm3"] == 1.5
    assert provenance.settings["segmentation"]["digest"] == array_digest(labels)
    assert Provenance.from_json(provenance.to_json()) == provenance


def test_inputs_are_named_without_their_folders():
    scan = replace(fan_scan(), name="80/140 kV", files=(Path("/data/Jo Smith/scan.toml"),))
    (record,) = record_provenance(scan, Fbp()).inputs
    assert (record.name, record.files) == ("80/140 kV", ("scan.toml",))
    names = ("Jo Smith/low.nii.gz", r"C:\Jo Smith\high")
    volumes = [Volume(values=np.zeros(SLICE.shape), grid=SLICE, quantity="hu", name=name) for name in names]
    assert [one.name for one in record_provenance(volumes, ImageDecomposition()).inputs] == ["low.nii.gz", "high"]


def test_epochs_are_updated_only_for_methods_that_have_them():
    assert record_provenance(fan_scan(), Polyquant()).with_epochs(7).settings["epochs"] == 7
    assert "epochs" not in record_provenance(fan_scan(), Fbp()).with_epochs(7).settings


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format": 2}, "update CT Studio"), ({"format": None}, "no format"), ({"inputs": [{}]}, "is damaged")],
)
def test_a_later_or_damaged_record_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Provenance.from_json(json.dumps(record_provenance(fan_scan(), Fbp()).to_dict() | change))
