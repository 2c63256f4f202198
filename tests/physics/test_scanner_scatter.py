"""The estimate from a scanner's own kernels, against the formula summed pixel by pixel."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Fbp, InputError, Scan
from ctstudio.io.scans.truebeam_scatter import read_scanner_kernel
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.scanner_scatter import with_scanner_scatter
from tests.scans import geometry, quietly
from tests.truebeam_scatter import (
    DETECTOR,
    MODELS,
    calibration_xml,
    detector_scatter,
    object_scatter,
    write_calibration,
)
from tests.vendor_files import cone_scan

PANEL_CM = np.array([30.0, 40.0])
NO_DETECTOR = DETECTOR | {"CoverSPR": 0}


@pytest.fixture
def kernel(tmp_path):
    return lambda **parts: read_scanner_kernel(write_calibration(tmp_path, calibration_xml(**parts)))


def exposure(shape, depth_mm=220.0):
    """The air behind a bowtie, the primary behind a body that lies off the middle, and the size of a pixel."""
    v, u = np.meshgrid(*((np.arange(count) + 0.5) / count - 0.5 for count in shape), indexing="ij")
    air = 5e4 * (0.3 + 0.7 * np.exp(-(((u - 0.1) / 0.3) ** 2)))
    thickness_mm = depth_mm * np.sqrt(np.maximum(1 - ((u - 0.08) / 0.36) ** 2 - ((v + 0.2) / 0.6) ** 2, 0))
    return air, air * np.exp(-0.02 * thickness_mm), PANEL_CM / shape


def scan_of(signal, flat, kernel):
    signal = signal.reshape(-1, *signal.shape[-2:])
    views, rows, columns = signal.shape
    row_mm, column_mm = 10 * PANEL_CM / (rows, columns)
    layout = geometry("cone", views, rows=rows, columns=columns, row_pitch_mm=row_mm, column_pitch_mm=column_mm)
    grid = layout.default_grid()
    return Scan(name="panel", geometry=layout, grid=grid, signal=signal, flat=flat, scanner_kernel=kernel)


def as_read(incident, pixel_cm):
    """The frame that leaves `incident` when its own convolution with the detector's kernel is subtracted."""
    frame = incident
    for _ in range(4):
        frame = incident + detector_scatter(frame, pixel_cm)
    return frame


@pytest.mark.parametrize(
    ("shape", "depth_mm", "tolerance"),
    [((40, 64), 220, 0.001), ((40, 64), 330, 0.005), ((70, 101), 220, 0.02)],
    ids=["a cell for each pixel", "a thick body", "cells of one or two pixels"],
)
def test_the_objects_scatter_is_that_of_the_formula(kernel, shape, depth_mm, tolerance):
    air, primary, pixel_cm = exposure(shape, depth_mm)
    truth = object_scatter(primary, air, pixel_cm)
    scatter = with_scanner_scatter(scan_of(primary + truth, air, kernel(detector=NO_DETECTOR))).scatter[0]
    assert (truth > primary).any()
    # A ray on the bound between two groups may fall into either, and a cell averages over its pixels.
    assert scatter == pytest.approx(truth, abs=tolerance * truth.max())


@pytest.mark.parametrize("models", [MODELS, ((0, (0, 0, 1, 1, 1, 0, 0), 1),)], ids=["with the object's", "alone"])
def test_the_detectors_scatter_is_taken_from_the_flat_field_too(kernel, models):
    air, primary, pixel_cm = exposure((48, 64))
    signal, flat = (as_read(one, pixel_cm) for one in (primary + object_scatter(primary, air, pixel_cm, models), air))
    scan = with_scanner_scatter(scan_of(signal, flat, kernel(models=models)))
    # Where the true transmission is above the measured one, only negative scatter could reach it.
    reachable = np.maximum(np.log(air / primary), np.log(flat / signal))
    assert np.log(scan.flat / (scan.signal - scan.scatter))[0] == pytest.approx(reachable, abs=0.004)
    without = with_scanner_scatter(scan_of(signal, flat, kernel(models=models, detector=NO_DETECTOR)))
    assert np.abs(np.log(flat / (signal - without.scatter)) - reachable).max() > 0.02


def test_each_view_has_its_own_flat_field_and_air_has_no_scatter(kernel):
    air, primary, _ = exposure((24, 32))
    views = scan_of(np.array([primary, 2 * air, 1e-4 * primary]), np.array([air, 2 * air, 1e-4 * air]), kernel())
    scatter = with_scanner_scatter(views).scatter
    assert scatter[1].max() < 1e-6 < scatter[0].mean()
    assert 1e4 * scatter[2] == pytest.approx(scatter[0], abs=0.1)


def test_binning_leaves_the_scatter_as_it_is(kernel):
    air, primary, _ = exposure((192, 256))
    scan, binning = (
        scan_of(primary, air, kernel()),
        Binning(views=np.arange(1), rows=range(0, 192, 2), columns=range(256)),
    )
    first, second = binning.scan(with_scanner_scatter(scan)), with_scanner_scatter(binning.scan(scan))
    assert second.scatter == pytest.approx(first.scatter, abs=0.005 * float(first.scatter.max()))


@pytest.mark.filterwarnings("error")
def test_dead_pixels_and_starved_rays_leave_a_primary(kernel):
    air, primary, _ = exposure((24, 32), depth_mm=900)
    air[:3], primary[:3], primary[10, 18] = 0, 0, -5
    share = with_scanner_scatter(scan_of(primary, air, kernel())).scatter[0] / np.maximum(primary, 1e-9)
    assert share.max() == pytest.approx(0.95)
    assert max(share[:3].max(), share[10, 18]) < 1e-9


def test_the_estimate_is_marked_as_untried_and_reaches_the_image(kernel):
    bare = replace(cone_scan(), scanner_kernel=kernel(), notes=("A note.",), warnings=("A warning.",))
    scan = with_scanner_scatter(bare)
    assert (scan.scatter.shape, scan.scatter.dtype, scan.is_scatter_estimated) == (bare.signal.shape, np.float32, True)
    assert (scan.notes[:-1], scan.warnings[:-1]) == (bare.notes, bare.warnings)
    assert "scanner's own calibration" in scan.notes[-1]
    assert "never been tried on a real calibration file, and public readers disagree" in scan.warnings[-1]
    assert np.array_equal(scan.flat, bare.flat) and not scan.corrections.parts
    before, after = (quietly(one, Fbp()).values[3:5, 18:22, 20:24].mean() for one in (bare, scan))
    assert after > 1.02 * before


def test_scatter_that_a_scan_has_is_kept_and_a_missing_kernel_is_refused(kernel):
    supplied = replace(cone_scan(), scanner_kernel=kernel(), scatter=np.ones(1))
    assert with_scanner_scatter(supplied) is supplied
    with pytest.raises(InputError, match="has no scatter calibration from its scanner"):
        with_scanner_scatter(cone_scan())
