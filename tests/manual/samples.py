"""The small files that the manual's commands find in their folder. Each is made once, when a page first names it."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import ctstudio as ct
from ctstudio.app.document import Document
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.storage.session_file import save_session
from ctstudio.preprocess.binning import Binning
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests import doses, vendor_files
from tests.demos import kept_demo, small_pelvis
from tests.pairs import fan_pair
from tests.phantoms import catphan
from tests.scans import BODY, PLACES, SLAB, SLICE, chest_scan, fan_scan, geometry, quietly, simulate

REGIONS = [
    ct.Region(name=material.name, x_mm=x_mm, y_mm=y_mm, radius_mm=9, reference=material, tolerance=0.05)
    for material, (x_mm, y_mm) in PLACES.items()
]
STRUCTURES = [
    replace(doses.TARGET, name="PTV"),
    replace(doses.ORGAN, name="Rectum"),
    doses.sphere("Bladder", 10.0, (0.0, -34.0, 0.0)),
]


@cache
def density():
    return quietly(fan_scan(), ct.Polyquant(uncertainty=True))


@cache
def catphan_volume():
    return catphan(width_mm=216, z_mm=(-76, 28))


@cache
def small_demo(name):
    """The demo with fewer views, and for the pelvis with larger pixels and voxels."""
    if name == "pelvis":
        return small_pelvis(2)
    demo = kept_demo(name)
    views, rows, columns = demo.scan.geometry.shape
    fewer = Binning(views=np.arange(0, views, max(1, views // 100)), rows=range(rows), columns=range(columns))
    return replace(demo, scans=tuple(map(fewer.scan, demo.scans)))


def scans(path):
    path.mkdir()
    for seed, month in enumerate(("may", "june")):
        ct.save_scan(simulate(seed=seed), path / month)


def pair(path):
    path.mkdir()
    for name, scan in zip(("low", "high"), fan_pair(), strict=True):
        ct.save_scan(scan, path / name)


def disc(path):
    geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 360, 3), columns=128, column_pitch_mm=0.6)
    shape = ct.Shape(kind="cylinder", material=ct.find_material("PMMA", 1.19), width_mm=50, x_mm=3)
    ct.save_scan(ct.simulate(shape, geometry, ct.Spectrum(kvp=45, filters_mm={"Al": 1}), photons=1e6), path)


def regions(path):
    ct.save_regions(REGIONS, path, BODY.truth(SLICE, "electron-density"))


def session(path):
    """It names the scan in the shared folder of samples, which no page changes."""
    ct.save_scan(fan_scan(), scan := path.with_suffix(".scan"))
    regions(path.with_suffix(".toml"))
    rois = tuple(ct.open_regions(path.with_suffix(".toml")).values())
    save_session(Document(recipe=Recipe.of(load_scan(scan)), rois=rois), path)


def water_with_cavity(density=1.0, **fields):
    """The cavity lies beside the beams, and lets a registration find the shift along z."""
    water = doses.water(density, **fields)
    return replace(
        water, values=water.values * ~ct.region_mask(doses.sphere("Cavity", 11.0, (8.0, 38.0, -14.0)), water)
    )


def planning_ct(path):
    water = water_with_cavity()
    volume = replace(water, values=1000 * water.values - 1000, quantity="hu", name="Planning CT")
    identity = ct.Identity(patient_name="Phantom^Water", patient_id="QA-1")
    ct.save_volume(volume, path, regions=STRUCTURES, identity=identity)


def catphan_series(date):
    identity = ct.Identity(patient_id="Catphan", study_date=date)
    return lambda path: ct.save_volume(catphan_volume(), path, identity=identity)


def zipped(make):
    def make_zip(path):
        make(folder := path.with_name("unzipped"))
        shutil.make_archive(path.with_suffix(""), "zip", folder)

    return make_zip


def moved_cylinder(path):
    volume = water_with_cavity()
    ct.save_volume(replace(volume, values=np.roll(volume.values, 1, axis=2)), path)


def chest_array(name):
    """The counts or the flat field on the scanner of the ten-line script in docs/python.md."""

    def make(path):
        scan = chest_scan()
        np.savez(path, **{name: scan.counts[:, 0].astype(np.uint32) if name == "counts" else scan.flat_field[0]})

    return make


def water_with_bone():
    water = ct.find_material("water")
    rod = Part("insert", cylinder(0, 0, 20), ct.find_material("Mineral bone"), water)
    return Phantom((Part("body", cylinder(0, 0, 80), water), rod))


def ct_numbers(phantom, energy_kev):
    return lambda path: ct.save_volume(phantom.truth(SLICE, "hu", energy_kev), path)


def text(content):
    return lambda path: path.write_text(content, "utf-8")


SAMPLES = {
    # Scans. Unless it says otherwise, the object is `BODY`: muscle with rods of bone, lung and fat, at 120 kVp.
    "scan": lambda path: ct.save_scan(fan_scan(), path),  # a fan beam, with scan/scan.toml
    "cone": lambda path: ct.save_scan(simulate(geometry("cone"), SLAB), path),
    "scans": scans,  # scans/may and scans/june
    "pair": pair,  # pair/low and pair/high, at 80 and 140 kVp
    "disc": disc,  # acrylic at 45 kVp
    "part": disc,
    "truebeam": vendor_files.truebeam,  # a maker's export
    "counts.npy": lambda path: np.save(path, fan_scan().counts),  # of `scan`
    "flat.npy": lambda path: np.save(path, fan_scan().flat_field),
    "counts.npz": chest_array("counts"),
    "flat.npz": chest_array("flat"),
    "work.ctstudio": session,  # `scan` with the regions of regions.toml, and no result
    "monthly.ctstudio": session,
    # Volumes
    "density.nii.gz": lambda path: ct.save_volume(density(), path),  # from `scan`, with its provenance and its bound
    "truth.nii.gz": lambda path: ct.save_volume(BODY.truth(SLICE, "electron-density"), path),
    "phantom-80.nrrd": ct_numbers(water_with_bone(), 55),
    "phantom-140.nrrd": ct_numbers(water_with_bone(), 80),
    "patient-80.nrrd": ct_numbers(BODY, 55),
    "patient-140.nrrd": ct_numbers(BODY, 80),
    "fixed.nrrd": lambda path: ct.save_volume(water_with_cavity(), path),
    "moving.nrrd": moved_cylinder,
    "planning-ct": planning_ct,  # a water cylinder as DICOM in HU, with the structures PTV, Rectum and Bladder
    "planning-ct.zip": zipped(planning_ct),
    "cone-beam.nrrd": lambda path: ct.save_volume(
        water_with_cavity(1.03, name="Cone beam"), path
    ),  # that cylinder, denser
    "stopping-power.nrrd": lambda path: ct.save_volume(water_with_cavity(1.03, quantity="stopping-power"), path),
    "catphan": catphan_series("20260105"),  # a Catphan 504 as DICOM
    "catphan.zip": zipped(catphan_series("20260105")),
    "january": catphan_series("20260105"),
    "february": catphan_series("20260202"),
    "june": catphan_series("20260601"),
    "june.zip": zipped(catphan_series("20260601")),
    # Tables
    "regions.toml": regions,  # the muscle and the rods of `BODY`
    "ct-to-density.csv": text("hu,electron_density,stopping_power\n-1000,0,0\n0,1,1\n1000,1.5,1.45\n"),
    "spectrum.csv": text("keV,photons\n40,2\n60,4\n80,3\n100,1\n"),
}


class Samples:
    def __init__(self, folder):
        self._folder = folder

    def provide(self, word):
        """Copy the sample that this path begins with into the working folder, unless the page has made its own."""
        name = word.replace("\\", "/").partition("/")[0].partition("#")[0]
        if name not in SAMPLES or Path(name).exists():
            return
        home = self._folder / name
        if not (home / name).exists():
            home.mkdir(exist_ok=True)
            SAMPLES[name](home / name)
        if name.endswith(".ctstudio"):
            shutil.copy(home / name, name)
        else:  # a volume may have its bound beside it
            shutil.copytree(home, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("unzipped"))
