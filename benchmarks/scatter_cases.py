"""How well the size of the scatter is found, on simulated scans whose grid is not declared.

usage: python benchmarks/scatter_cases.py

It takes about ten minutes of one core. The scans come from the same transport as the estimate, with other random
numbers and the true object. So this tests the fit and the coarse image, and not the physics.
"""

import tempfile
from dataclasses import replace
from os import environ

import numpy as np
from claims import Claim, conclude, show

import ctstudio as ct
from ctstudio.core.beam import AntiScatterGrid, Beam, Bowtie, Layer, PhotonSpectrum, Tube
from ctstudio.physics.spectrum import photons_past_grid, source_spectrum
from ctstudio.recon.progress import finished
from ctstudio.recon.scatter.choice import with_chosen_scatter
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.scatter_demo import pelvis
from ctstudio.simulation.shapes import Ellipsoid, cylinder

PHOTONS = 1e6
GRID = ct.Grid(shape=(8, 80, 120), voxel_mm=(6, 4, 4))
FULL_FAN = ct.Geometry(
    beam="cone",
    angles_deg=np.arange(0, 360, 2),
    columns=128,
    rows=64,
    column_pitch_mm=3.1,
    row_pitch_mm=4.65,
    source_to_isocentre_mm=1000,
    source_to_detector_mm=1500,
)
HALF_FAN = replace(FULL_FAN, column_offset_mm=np.array([155.0]))
HELIX = ct.Geometry(
    beam="cone",
    detector="curved",
    angles_deg=np.arange(0, 1440, 4),
    columns=128,
    rows=16,
    column_pitch_mm=7,
    row_pitch_mm=9,
    source_to_isocentre_mm=570,
    source_to_detector_mm=1040,
    feed_mm_per_turn=60,
    start_z_mm=-120,
)


def chest(width_mm: float) -> Phantom:
    fat, muscle, bone = map(ct.find_material, ("adipose", "muscle", "bone"))
    lung, scale = ct.find_material("lung", density_g_cm3=0.26), width_mm / 370
    lungs = (
        Ellipsoid(centre_mm=(side * 88 * scale, 10, 50), semi_axes_mm=(58 * scale, 72 * scale, 110)) for side in (-1, 1)
    )
    return Phantom(
        (
            Part("Fat", cylinder(0, 10, 185 * scale, 120 * scale), fat),
            Part("Muscle", cylinder(0, 10, 170 * scale, 106 * scale), muscle, fat),
            Part("Spine", cylinder(0, 85 * scale, 16), bone, muscle),
            *(Part("Lung", shape, lung, muscle) for shape in lungs),
        )
    )


def cases() -> dict[str, tuple[Phantom, ct.Geometry, AntiScatterGrid | None]]:
    ball = Ellipsoid(centre_mm=(-88, 0, 0), semi_axes_mm=(18, 18, 18))
    implant = Part("Implant", ball, ct.find_material("titanium"), ct.find_material("Pelvis, spongiosa"))
    couch = Part("Couch", cylinder(0, 150, 230, 25), ct.find_material("PMMA", density_g_cm3=0.12))
    usual, fine = AntiScatterGrid(ratio=10), AntiScatterGrid(ratio=18, lines_per_cm=40, strip_mm=0.05)
    return {
        "chest": (chest(370), HALF_FAN, None),
        "chest that is wider than the field": (chest(500), HALF_FAN, None),
        "pelvis on a couch": (Phantom((*pelvis().parts, couch)), HALF_FAN, None),
        "pelvis, 5:1 grid": (pelvis(), HALF_FAN, AntiScatterGrid(ratio=5, lines_per_cm=40)),
        "pelvis, 18:1 grid": (pelvis(), HALF_FAN, fine),
        "pelvis, strips along the columns": (pelvis(), HALF_FAN, replace(usual, strips_along="columns")),
        "pelvis with titanium, 10:1 grid": (Phantom((*pelvis().parts, implant)), HALF_FAN, usual),
        "pelvis in a helix": (pelvis(), HELIX, None),
    }


def beam_of(geometry: ct.Geometry, grid: AntiScatterGrid | None) -> Beam:
    rise = np.sin(np.pi / 2 * np.minimum(np.abs(geometry.column_centres_mm[0]) / 240, 1)) ** 2
    return Beam(
        source=Tube(kvp=125, filters=(Layer(material="Al", thickness_mm=7),)),
        scintillator=Layer(material="CsI", thickness_mm=0.6),
        bowtie=Bowtie(material="Al", thickness_mm=2 + 26 * rise),
        anti_scatter_grid=grid,
    )


def undeclared(beam: Beam) -> Beam:
    """The beam as an air scan shows it: hardened by the grid, which is not named."""
    spectrum = PhotonSpectrum(energies_kev=source_spectrum(beam).energies_kev, photons=photons_past_grid(beam))
    return replace(beam, source=spectrum, anti_scatter_grid=None)


def main() -> None:
    figures, claims = {}, []
    with tempfile.TemporaryDirectory() as scratch:
        environ["CTSTUDIO_HOME"] = scratch  # for an empty cache
        for name, (phantom, geometry, grid) in cases().items():
            beam = beam_of(geometry, grid)
            true = phantom.true_scatter(geometry, beam, photons=PHOTONS)
            scans = (phantom.scan(name, geometry, GRID, beam, photons=PHOTONS, scatter=own) for own in (true, None))
            found, clean = (
                finished(with_chosen_scatter(replace(one, beam=undeclared(beam)), ct.Fbp())) for one in scans
            )
            is_under = found.signal - true < 0.3 * found.flat
            errors = np.asarray(0.0 if found.scatter is None else found.scatter) / true - 1
            ratio = np.median((true / np.maximum(found.signal - true, 1))[is_under])
            figures[name] = (
                round(ratio, 2),
                round(100 * errors[is_under].mean(), 1),
                round(100 * errors[is_under].std(), 1),
            )
            claims.append(Claim(f"{name}: without scatter, none should be found", clean.scatter is None))
    show("Behind the object", ["scan", "scatter / primary", "mean error in %", "its spread in %"], figures)
    conclude(claims)


if __name__ == "__main__":
    main()
