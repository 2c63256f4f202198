"""Haase and others' comparisons, on a phantom like theirs. `dual_energy.py` runs them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import energy_figures
import numpy as np
from claims import Claim, column, in_order, show, within
from paper_phantoms import with_fewer_views

from ctstudio import (
    DualVolume,
    Fbp,
    Grid,
    ImageDecomposition,
    ProjectionDecomposition,
    Scan,
    Volume,
    find_material,
    reconstruct,
)
from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.recon.spectral.polynomials import CUBIC, QUARTIC, Polynomials, all_powers
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.dual_demos import OFF_CENTRE_MM, insert_phantom
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder, view_rays

WATER, BONE = find_material("water"), find_material("bone")
INSERTS = "Water", "Bone", "Polyethylene", "Acrylic"
INSERT_PLACES_MM = 0.0, -70.0  # the centre and nine o'clock
PARALLEL = Geometry(beam="parallel", angles_deg=np.arange(90) * 2.0, columns=224, column_pitch_mm=1.0, row_pitch_mm=1.0)
GRID = Grid(shape=(1, 112, 112), voxel_mm=(2, 2, 2))
WATER_PER_MM = 0.02  # any value serves, since FBP is linear
OUTLINE_ERROR_MM = 0.3  # the paper's pixels are 0.49 mm wide
FORMS = {
    "linear": (all_powers(1),) * 2,
    "cubic": CUBIC,
    "quartic": QUARTIC,
    "quartic, with d for water": ([*QUARTIC[0], (0, 1)], QUARTIC[1]),
    "quartic, with s, d and s² for both": ([*QUARTIC[0], (0, 1), (2, 0)], [*QUARTIC[1], (1, 0), (2, 0)]),
}


def calibration_phantom(*places_mm: float, grown_mm: float = 0.0) -> Phantom:
    inserts = (Part("Bone", cylinder(x_mm, 0, 14.3 + grown_mm), BONE, WATER) for x_mm in places_mm)
    return Phantom((Part("Water", cylinder(0, 0, 100 + grown_mm), WATER), *inserts))


def worst_error(demo: Demo, volume: Volume) -> float:
    means = demo.means(volume)
    truths = {name: demo.regions[name].material.quantity(volume.quantity, volume.energy_kev) for name in INSERTS}
    return max(abs(means[name] - truth) for name, truth in truths.items())


def methods(demo: Demo, volumes: dict[str, DualVolume], where: str) -> Iterator[Claim]:
    """Figure 14. The conventional polynomials are calibrated on one scan with both inserts."""
    pair = demo.scans
    low, high = (
        calibration_phantom(*INSERT_PLACES_MM).scan("", scan.geometry, scan.grid, scan.beam, photons=2e6, seed=at)
        for at, scan in enumerate(pair)
    )
    conventional = {
        form: reconstruct(pair, ProjectionDecomposition(polynomials=form, phantom_low=low, phantom_high=high))
        for form in ("cubic", "quartic")
    }
    table, quantities = {}, (("electron-density", None), ("hu", 40), ("hu", 70))
    for name, volume in (volumes | conventional).items():
        table[name] = [worst_error(demo, volume.converted(*one)) for one in quantities]
    header = "method", "ρₑ", "HU at 40 keV", "HU at 70 keV"
    show(f"Haase's phantom, {where}: the worst insert's error", header, table)
    yield from in_order(f"{where}, at 40 keV", column(table, 1), "analytic", "image decomposition")
    for form in ("cubic", "quartic"):
        yield from in_order(f"{where}, at 70 keV", column(table, 2), "analytic", form)


def exact_lengths_mm(phantom: Phantom) -> Floats:
    """Return ``[material, ray]`` lengths of water and bone, as means across each pixel."""
    rays = [view_rays(PARALLEL, view, 1, 4) for view in range(PARALLEL.views)]
    body, insert = (np.reshape([part.shape.chords_mm(*one) for one in rays], (-1, 4)).mean(1) for part in phantom.parts)
    return np.array([body - insert, insert])


def unscaled_quartic(integrals: Floats, lengths_mm: Floats) -> Callable[[Floats], Floats]:
    """Fit the quartic as the paper prints it, with no scaling of the low line integral."""

    def designs(low: Floats, high: Floats) -> Floats:
        higher = [(high - low) ** power for power in (2, 3, 4)]
        return np.array([[high + low, *higher], [high - low, *higher]])

    found = [np.linalg.lstsq(design.T, own)[0] for design, own in zip(designs(*integrals), lengths_mm, strict=True)]
    return lambda others: np.einsum("mt,mtr->mr", found, designs(*others))


def fitted_forms(integrals: Floats, lengths_mm: Floats) -> dict[str, Callable[[Floats], Floats]]:
    is_hit = lengths_mm.any(axis=0)
    integrals, lengths_mm = integrals[:, is_hit], lengths_mm[:, is_hit]
    fits = {
        name: Polynomials.fitted(powers, integrals[..., None], lengths_mm, np.ones(is_hit.sum())).lengths_mm
        for name, powers in FORMS.items()
    }
    return fits | {"quartic, unscaled": unscaled_quartic(integrals, lengths_mm)}


def image(lengths_mm: Floats, quantity: str, energy_kev: float | None = None) -> Volume:
    """Take FBP of ``[material, ray]`` lengths, and give it as electron density or as CT numbers."""
    is_hu = quantity == "hu"
    bone = 1 + BONE.quantity("hu", energy_kev) / 1000 if is_hu else BONE.electron_density
    signal = np.exp(-WATER_PER_MM * (lengths_mm[0] + bone * lengths_mm[1])).reshape(PARALLEL.shape)
    flat = np.ones((1, 1, PARALLEL.columns))
    scan = Scan(name="", geometry=PARALLEL, grid=GRID, signal=1e6 * signal, flat=1e6 * flat, photons_per_count=1.0)
    relative = reconstruct(scan, Fbp(window="hann")).values / (10 * WATER_PER_MM)
    return Volume(
        values=1000 * (relative - 1) if is_hu else relative,
        grid=GRID,
        quantity=quantity,
        energy_kev=energy_kev,
        name="",
    )


def forms(demo: Demo, has_bowtie: bool, grown_mm: float) -> dict[str, list[float]]:
    """Calibrate each form free of noise, on outlines that are `grown_mm` too large, and use it on the inserts."""
    thickness_mm = 18 * (PARALLEL.column_centres_mm[0] / 158) ** 2  # the demo's bowtie, at the axis
    beams = [
        replace(scan.beam, bowtie=replace(scan.beam.bowtie, thickness_mm=thickness_mm) if has_bowtie else None)
        for scan in demo.scans
    ]

    def integrals(phantom: Phantom) -> Floats:
        scans = (phantom.scan("", PARALLEL, GRID, beam, photons=1.0, seed=None) for beam in beams)
        return np.array([-np.log(scan.signal / scan.flat).ravel() for scan in scans])

    fits = fitted_forms(
        np.hstack([integrals(calibration_phantom(x_mm)) for x_mm in INSERT_PLACES_MM]),
        np.hstack([exact_lengths_mm(calibration_phantom(x_mm, grown_mm=grown_mm)) for x_mm in INSERT_PLACES_MM]),
    )
    clean = integrals(demo.phantom)
    noisy = -np.log(np.random.default_rng(0).poisson(2e6 * np.exp(-clean)) / 2e6)
    table = {}
    for name, lengths_mm in fits.items():
        density, at_70_kev = image(lengths_mm(clean), "electron-density"), image(lengths_mm(clean), "hu", 70)
        noise = (image(lengths_mm(noisy), "hu", 70).values - at_70_kev.values)[0, GRID.radii_mm() < 40].std()
        table[name] = [worst_error(demo, density), worst_error(demo, at_70_kev), float(noise)]
    return table


def cubic_and_quartic(demo: Demo, is_small: bool) -> Iterator[Claim]:
    """Show that the quartic is biased by its form, and that the cubic is the more easily upset."""
    cases = {"exact lengths": (False, 0.0), "a bowtie, outlines too small": (True, -OUTLINE_ERROR_MM)}
    if not is_small:
        cases |= {"a bowtie": (True, 0.0), "a bowtie, outlines too large": (True, OUTLINE_ERROR_MM)}
    tables = {name: forms(demo, *case) for name, case in cases.items()}
    for name, table in tables.items():
        show(f"Conventional polynomials, {name}", ("form", "ρₑ", "HU at 70 keV", "noise at 70 keV"), table)
    exact, upset = tables["exact lengths"], tables["a bowtie, outlines too small"]
    yield from in_order("exact lengths, ρₑ", column(exact, 0), "cubic", "linear", "quartic", "quartic, unscaled")
    yield within("exact lengths, the cubic's error in ρₑ", exact["cubic"][0], 0, 0.005)
    yield from in_order("outlines too small, error at 70 keV", column(upset, 1), "quartic", "cubic")
    yield from in_order("outlines too small, noise at 70 keV", column(upset, 2), "quartic", "cubic")


def compare(is_small: bool) -> Iterator[Claim]:
    centred = insert_phantom()
    demos = {"centred": with_fewer_views(centred, GRID) if is_small else centred}
    if not is_small:
        demos["off centre"] = insert_phantom(OFF_CENTRE_MM)
    runs, curves = {"analytic": ProjectionDecomposition(), "image decomposition": ImageDecomposition()}, {}
    for where, demo in demos.items():
        volumes = {name: reconstruct(demo.scans, method) for name, method in runs.items()}
        yield from methods(demo, volumes, where)
        curves |= {(name, where): energy_figures.measure(demo, volume) for name, volume in volumes.items()}
    yield from energy_figures.compare(curves, is_small)
    yield from cubic_and_quartic(centred, is_small)
