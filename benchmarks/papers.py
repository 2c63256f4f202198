"""Rebuild the Polyquant paper's Tables 1 to 3 and Abella's tables and Figures 8 to 10, as Markdown.

Each cell is ours, with the paper's in brackets. It exits with status 1 if an order that docs/papers.md reports does
not hold. It takes a few minutes, and about ten with --published.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import paper_phantoms as like
import water_curves
from claims import Claim, column, conclude, in_order, show, within

import ctstudio
from ctstudio import Fbp, Impact, Polyquant, PolySir, Pwls, Scan, find_material
from ctstudio.common.arrays import Floats
from ctstudio.physics import attenuation_models as models
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.knees import fit_attenuation, least_squares_knee
from ctstudio.physics.library import material_set
from ctstudio.physics.material import Material
from ctstudio.recon.settings import Settings

QUANTITIES = ("electron-density", "mass-density")
TABLE_1_AND_2 = {  # adipose, muscle, spongiosa, bone; PMMA, Teflon, titanium
    "photoelectric–Compton": (0.15, 0.28, 0.047, 0.97, 0.24, 1.3, 79),
    "water": (0.27, 0.015, 0.12, 6.9, 0.35, 0.40, 82),
    "bone": (3.7, 3.8, 3.7, 0.0, 4.6, 7.5, 66),
    "IMPACT": (0.029, 0.011, 0.038, 0.15, 1.5, 14, 1.9),
    "Polyquant, tissues, ρₑ": (0.011, 0.018, 0.11, 0.031, 1.3, 7.2, 0.032),
    "Polyquant, tissues, μ": (0.010, 0.0016, 0.037, 0.0080, 1.5, 14, 0.0076),
    "Polyquant, plastics, ρₑ": (None, None, None, None, 0.020, 0.0028, 84),
}
TABLE_3 = {  # chest, then pelvis; each in both quantities
    Fbp: (0.136, 0.140, 0.201, 0.226),
    Pwls: (0.0389, 0.0426, 0.133, 0.166),
    PolySir: (0.0363, 0.0385, 0.0839, 0.101),
    Impact: (0.0307, 0.0326, 0.133, 0.159),
    Polyquant: (0.0298, 0.0316, 0.0513, 0.0746),
}
METAL_FROM_G_CM3 = 3.3
METALS = None, "titanium"  # of the chest and the pelvis
STEEPNESSES = 20, 50, 200
# The settings that give the paper's own objective, and the smoothings from which the best is taken, as there.
POLYQUANT_OBJECTIVE = {"model_error": 0.0, "penalty": "tv", "keep_even": "nothing"}
SMOOTHINGS = 1, 2, 4

Case = tuple[Scan, Sequence[Floats]]  # with the truth in each of QUANTITIES


def attenuation_models() -> Iterator[Claim]:
    """With the paper's one knee, and a second for titanium, against attenuation at its 60 keV."""
    tissues, titanium = material_set("tissues"), find_material("titanium")

    def fit(materials: Sequence[Material], quantity: str, metal: Material | None) -> AttenuationFit:
        energy_kev = 60.0 if quantity == "attenuation" else None
        knee = least_squares_knee(fit_attenuation(materials, quantity, energy_kev=energy_kev, knees=()))
        return fit_attenuation(materials, quantity, energy_kev=energy_kev, knees=(knee,), metal=metal)

    def all_models(metal: Material | None) -> list[models.Predictor]:
        others = models.other_models(monoenergetic := fit(tissues, "attenuation", metal))
        fits = fit(tissues, QUANTITIES[0], metal), monoenergetic, fit(material_set("plastics"), QUANTITIES[0], None)
        return [
            *(others[name] for name in ("Photoelectric–Compton", "Water", "Bone", "IMPACT")),
            *map(models.polyquant, fits),
        ]

    names = "adipose", "muscle", "Femora, upper half, spongiosa", "bone", "PMMA", "Teflon"
    light = [find_material(name) for name in names]
    norms = (
        [*models.residual_norms_per_cm(plain, light), *models.residual_norms_per_cm(with_metal, [titanium])]
        for plain, with_metal in zip(all_models(None), all_models(titanium), strict=True)
    )
    header = "model", "adipose", "muscle", "spongiosa", "bone", "PMMA", "Teflon", "titanium"
    table = dict(zip(TABLE_1_AND_2, norms, strict=True))
    show("Tables 1 and 2: residual norms in 1/cm", header, table, TABLE_1_AND_2)
    ours, two_effects = "Polyquant, tissues, μ", "photoelectric–Compton"
    yield from in_order("Table 1, adipose", column(table, 0), ours, two_effects, "water", "bone")
    yield from in_order("Table 1, muscle", column(table, 1), ours, "IMPACT", "water", two_effects, "bone")
    yield from in_order("Table 1, bone", column(table, 3), ours, "IMPACT", two_effects, "water")
    yield from in_order("Table 2, PMMA", column(table, 4), "Polyquant, plastics, ρₑ", "water", ours, "bone")
    yield from in_order("Table 2, titanium", column(table, 6), ours, "IMPACT", two_effects, "water")


def low_dose_cases(folders: Sequence[Path] | None, is_small: bool) -> list[Case]:
    """Return the chest and the pelvis, from `folders` or else from exact shapes."""
    cases: list[Case] = []
    for folder in folders or ():
        with np.load(folder / "truth.npz") as truth:
            cases.append((ctstudio.open_scan(folder), [truth[name.replace("-", "_")] for name in QUANTITIES]))
    for phantom in () if folders else (like.chest(), like.pelvis()):
        scan = like.polyquant_scan(phantom, is_small)
        cases.append((scan, [phantom.truth(scan.grid, name).values for name in QUANTITIES]))
    return cases


def rmse(scan: Scan, method: Settings, truth: Floats) -> float:
    return float(np.sqrt(np.mean((ctstudio.reconstruct(scan, method).values - truth) ** 2)))


def low_dose_options(method: type, case: Case, metal: str | None) -> dict[str, object]:
    """Poly-SIR gets the true classes, as in the paper."""
    if method is not PolySir:
        return {"metal": metal}
    thresholds = [like.BONE_FROM_G_CM3, METAL_FROM_G_CM3] if metal else [like.BONE_FROM_G_CM3]
    return {"metal": metal, "segmentation": np.digitize(case[1][1], thresholds)}


def low_dose(cases: Sequence[Case], is_small: bool, oversample: int | None) -> Iterator[Claim]:
    """Table 3, with each method's defaults."""
    quantities = 1 if is_small else len(QUANTITIES)

    def errors(method: type) -> Iterator[float]:
        for (scan, truths), metal in zip(cases, METALS, strict=True):
            options = low_dose_options(method, (scan, truths), metal)
            for quantity, truth in zip(QUANTITIES[:quantities], truths, strict=False):
                yield rmse(scan, method(quantity=quantity, oversample=oversample, **options), truth)

    table = {method.title: list(errors(method)) for method in TABLE_3}
    papers = {method.title: row[:quantities] + row[2 : 2 + quantities] for method, row in TABLE_3.items()}
    header = [f"{part}, {symbol}" for part in ("chest", "pelvis") for symbol in ("ρₑ", "ρ")[:quantities]]
    show("Table 3: RMSE", ("method", *header), table, papers)
    for at, name in enumerate(header):
        what, found = f"Table 3, {name}", column(table, at)
        yield from in_order(what, found, Polyquant.title, PolySir.title, Fbp.title)
        yield from in_order(what, found, Pwls.title, Fbp.title)
        if name.startswith("pelvis") or not is_small:  # in the chest the gap is too small for coarse voxels to show
            yield from in_order(what, found, Polyquant.title, Pwls.title, margin=1.02)
        # The next two are not the paper's orders.
        yield within(f"{what}: IMPACT over Polyquant", found[Impact.title] / found[Polyquant.title], 0.95, 1.05)
        if name.startswith("chest"):
            yield from in_order(what, found, Pwls.title, PolySir.title)


def published_low_dose(cases: Sequence[Case], smoothings: Sequence[float], oversample: int | None) -> Iterator[Claim]:
    """Table 3 in electron density, with the paper's own objective."""
    for at, (name, case, metal) in enumerate(zip(("chest", "pelvis"), cases, METALS, strict=True)):
        runs = {
            method.title: method(oversample=oversample, **POLYQUANT_OBJECTIVE, **low_dose_options(method, case, metal))
            for method in (Pwls, PolySir, Impact, Polyquant)
        }
        runs["Polyquant, one knee"] = replace(runs[Polyquant.title], knees="paper")
        table, papers = {}, {}
        for title, settings in runs.items():
            errors = [rmse(case[0], replace(settings, smoothing=one), case[1][0]) for one in smoothings]
            table[title] = [*errors, min(errors)]
            papers[title] = [*(None for _ in errors), TABLE_3[type(settings)][2 * at]]
        what, best = f"Table 3 with the paper's objective, {name}", column(table, -1)
        show(what, ("method", *(f"smoothing {one:g}" for one in smoothings), "best"), table, papers)
        yield from in_order(what, best, Polyquant.title, PolySir.title)
        yield from in_order(what, best, Polyquant.title, Pwls.title, margin=1.02)
        yield within(f"{what}: IMPACT over Polyquant", best[Impact.title] / best[Polyquant.title], 0.95, 1.05)


def logistic_knees(chest: Case, steepnesses: Sequence[float], oversample: int | None) -> Iterator[Claim]:
    """Set the planning paper's equation (5) beside a sharp knee, with its one knee and with the automatic ones."""
    scan, truths = chest
    table = {
        name: [
            rmse(scan, Polyquant(knees=knees, knee_steepness=steepness, oversample=oversample), truths[0])
            for steepness in (None, *steepnesses)
        ]
        for name, knees in (("the paper's one", (1.0083,)), ("automatic", None))
    }
    show("Logistic knees: RMSE in the chest's ρₑ", ("knees", "sharp", *(f"K = {one}" for one in steepnesses)), table)
    for name, (sharp, *logistic) in table.items():
        yield within(f"Knees, {name}: the steepest logistic RMSE over the sharp one", logistic[-1] / sharp, 0.99, 1.01)
    best = min(min(row[1:]) for row in table.values())
    yield within(
        "Knees: the best logistic RMSE over that of sharp automatic knees", best / table["automatic"][0], 0.99, 1.05
    )


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    is_small = options.small
    if options.abella:
        yield from water_curves.compare(is_small=False, oversample=None)
        return
    cases = low_dose_cases(options.voxel_scans, is_small)
    if options.voxel_scans:
        yield from low_dose(cases, is_small, oversample=1)
        return
    oversample = 2 if is_small else None
    if options.published:
        yield from published_low_dose(cases, SMOOTHINGS, oversample)
        yield from water_curves.thorax(is_small, is_sparse=False, oversample=oversample, is_published=True)
        return
    yield from attenuation_models()
    yield from low_dose(cases, is_small, oversample)
    yield from logistic_knees(cases[0], STEEPNESSES[-1:] if is_small else STEEPNESSES, oversample)
    yield from water_curves.compare(is_small, oversample)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--voxel-scans",
        nargs=2,
        type=Path,
        metavar=("CHEST", "PELVIS"),
        help="only Table 3, on these folders, each with a truth.npz",
    )
    choice.add_argument("--published", action="store_true", help="only Tables 3 and II, with the papers' objectives")
    choice.add_argument("--abella", action="store_true", help="only the experiments of Abella and others")
    choice.add_argument("--small", action="store_true", help="fewer cases, on coarse grids")
    with warnings.catch_warnings(action="ignore", category=ctstudio.AccuracyWarning):  # the weaker methods warn
        conclude(claims(parser.parse_args(arguments)))


if __name__ == "__main__":
    main()
