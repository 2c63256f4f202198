"""The simulated tables of docs/accuracy.md, as Markdown. It needs no file from outside the repository.

Every method has its default settings, and is told only the metal. It takes about three minutes of one core, and
exits with status 1 if a statement of that page does not hold. It judges no time.
"""

import argparse
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import paper_phantoms as like
from claims import Claim, column, conclude, in_order, show, within

import ctstudio as ct
from ctstudio.recon.settings import Settings
from ctstudio.simulation.demo import Demo, DemoRegion
from ctstudio.simulation.demos import make_demo

LOW_DOSE_PHOTONS = 5e4  # of a ray in air, before the bowtie
CHEST_REGIONS = {
    "Lung": DemoRegion(-76, 35),
    "Fat": DemoRegion(0, -108.5, radius_mm=5),
    "Muscle": DemoRegion(0, 26),
    "Blood": DemoRegion(4, -26),
    "Spongiosa": DemoRegion(0, 62),
}
QUANTITIES = "electron-density", "mass-density", "stopping-power"
ENERGIES_KEV = 40, 70, 140
METAL = "Titanium"
HEADER = "method", "RMSE", "mean error of the regions", "worst region"
COARSENESS = 3  # of a small run's voxels
QUICK_SETTINGS = {"scatter": "stated", "as_stated": True, "oversample": 1}
REGION_LIMIT = 0.01


def sized(demo: Demo, is_small: bool) -> Demo:
    """Return the demo, or for a small run a third of its views on coarse voxels."""
    if not is_small:
        return demo
    grid, factors = demo.scan.grid, np.where(np.array(demo.scan.grid.shape) > 1, COARSENESS, 1)
    coarse = replace(grid, shape=tuple(grid.shape // factors), voxel_mm=tuple(grid.voxel_mm * factors))
    return like.with_fewer_views(demo, coarse)


def low_dose_chest(pelvis: Demo) -> Demo:
    """Scan a chest on the scanner of the pelvis, with a quarter of its photons."""
    phantom, other = like.chest(), pelvis.scan
    scan = phantom.scan("Chest", other.geometry, other.grid, other.beam, photons=LOW_DOSE_PHOTONS)
    return Demo((scan,), phantom, CHEST_REGIONS)


def errors(demo: Demo, volume: ct.Volume) -> list[float]:
    """The figures of `HEADER`. The regions are those of tissue, so a metal counts in the RMSE alone."""
    found = demo.compare(volume)
    misses = [abs(one.measured - one.truth) for one in found.regions if one.name != METAL]
    return [found.rmse, float(np.mean(misses)), max(misses)]


def reconstructed(demo: Demo, settings: Settings, is_small: bool) -> ct.Volume:
    return ct.reconstruct(demo.scan, replace(settings, **QUICK_SETTINGS) if is_small else settings)


def by_title(*settings: Settings) -> dict[str, Settings]:
    return {one.title: one for one in settings}


def methods(title: str, demo: Demo, runs: Mapping[str, Settings], is_small: bool) -> Iterator[Claim]:
    """Show the runs' errors, and claim that Polyquant's are small, and smaller than those of FBP."""
    table = {name: errors(demo, reconstructed(demo, settings, is_small)) for name, settings in runs.items()}
    show(f"{title}: errors in electron density", HEADER, table)
    yield within(f"{title}, Polyquant's worst region", table[ct.Polyquant.title][2], 0, REGION_LIMIT)
    yield from in_order(f"{title}, worst region", column(table, 2), ct.Polyquant.title, ct.Fbp.title)
    if not is_small:  # coarse voxels that are not split cannot follow an edge
        yield from in_order(f"{title}, RMSE", column(table, 0), ct.Polyquant.title, ct.Fbp.title, margin=2)


def low_dose(chest: Demo, is_small: bool) -> Iterator[Claim]:
    others = () if is_small else (ct.JosephSpital(), ct.Pwls(), ct.WaterCurveSir(), ct.PolySir(), ct.Impact())
    return methods("Low-dose fan", chest, by_title(ct.Fbp(), *others, ct.Polyquant()), is_small)


def quantities(chest: Demo, is_small: bool) -> Iterator[Claim]:
    names = QUANTITIES[1:2] if is_small else QUANTITIES
    found = [chest.compare(reconstructed(chest, ct.Polyquant(quantity=name), is_small)).regions for name in names]
    table = {
        regions[0].name: [figure for one in regions for figure in (one.truth, one.measured - one.truth)]
        for regions in zip(*found, strict=True)
    }
    header = [f"{name}, {part}" for name in names for part in ("true", "error")]
    show("Three quantities, by Polyquant on the low-dose fan", ("region", *header), table)
    worst = float(np.abs([row[1::2] for row in table.values()]).max())
    yield within("Three quantities, the worst region", worst, 0, REGION_LIMIT * (2 if is_small else 1))


def metal(pelvis: Demo, is_small: bool) -> Iterator[Claim]:
    kinds = (ct.Fbp, ct.Polyquant) if is_small else (ct.Fbp, ct.Pwls, ct.Polyquant)
    return methods("Metal", pelvis, by_title(*(kind(metal=METAL) for kind in kinds)), is_small)


def two_energies(inserts: Demo, is_small: bool) -> Iterator[Claim]:
    def worst(volume: ct.Volume) -> float:
        return errors(inserts, volume)[2]

    table, others = {}, () if is_small else (ct.Dira(), ct.OneStep())
    for name, settings in by_title(ct.ImageDecomposition(), ct.ProjectionDecomposition(), *others).items():
        volume = ct.reconstruct(inserts.scans, settings)
        rmse, _, in_density = errors(inserts, volume.converted("electron-density"))
        table[name] = [rmse, in_density, *(round(worst(volume.converted("hu", kev)), 1) for kev in ENERGIES_KEV)]
    header = "method", "RMSE", "worst region", *(f"worst region in HU at {kev} keV" for kev in ENERGIES_KEV)
    show("Two energies: errors in electron density, and in HU", header, table)
    image, *rest = table
    for name in rest:
        yield from in_order("Two energies, at 40 keV", column(table, 2), name, image)
        yield within(f"Two energies, {name}: the worst region", table[name][1], 0, REGION_LIMIT)


def claims(is_small: bool) -> Iterator[Claim]:
    pelvis = sized(make_demo("pelvis"), is_small)
    chest = low_dose_chest(pelvis)
    yield from low_dose(chest, is_small)
    yield from quantities(chest, is_small)
    yield from metal(pelvis, is_small)
    both = by_title(ct.Fbp(), ct.Polyquant())
    yield from methods("Cone beam", sized(make_demo("phantom"), is_small), both, is_small)
    if not is_small:  # photon transport is no quicker for a small scan
        uncorrected = {"Polyquant, scatter not corrected": ct.Polyquant(scatter="none")}
        yield from methods("Half fan with scatter", make_demo("scatter"), both | uncorrected, is_small)
    yield from two_energies(sized(make_demo("inserts-off-centre"), is_small), is_small)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="fewer methods and views, on coarse grids, and no scatter")
    with warnings.catch_warnings(action="ignore", category=ct.AccuracyWarning):  # the weaker methods warn
        conclude(claims(parser.parse_args(arguments).small))


if __name__ == "__main__":
    main()
