"""Rebuild the Polyquant paper's Tables 1 to 3 and Abella's Tables I and II on like phantoms, as Markdown.

Each cell is ours, with the paper's in brackets. It exits with status 1 if an order that docs/papers.md reports does
not hold. It takes a few minutes, and about ten with --published.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import paper_phantoms as like
from claims import Claim, column, conclude, in_order, show, within
from scipy import ndimage

import ctstudio
from ctstudio import Fbp, Impact, JosephSpital, MonoSir, Polyquant, PolySir, Pwls, Scan, WaterCurveSir, find_material
from ctstudio.common.arrays import Floats
from ctstudio.core.corrections import BoneTerms
from ctstudio.physics import attenuation_models as models
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.knees import fit_attenuation, least_squares_knee
from ctstudio.physics.library import material_set
from ctstudio.physics.material import MM_PER_CM, Material
from ctstudio.physics.spectrum import detected_spectrum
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
TABLE_I = {
    140: (0.228, 0.0045, 1.3, 0.0075),
    120: (0.275, 0.0045, 1.4, 0.01),
    100: (0.335, 0.0045, 1.475, 0.01),
    80: (0.41, 0.0045, 1.8, 0.0325),
}
TABLE_II = {
    "FBP": (0.032, 0.164, 0.178),
    "FBP, water-corrected": (0.041, 0.104, 0.175),
    "Joseph–Spital": (0.040, 0.046, 0.055),
    "Mono-SIR": (0.030, 0.159, 0.179),
    "Water-curve SIR": (0.029, 0.038, 0.052),
}
BONE_FROM_G_CM3, METAL_FROM_G_CM3 = 1.5, 3.3
METALS = None, "titanium"  # of the chest and the pelvis
STEEPNESSES = 20, 50, 200
# The settings that give each paper's own objective, and the smoothings from which the best is taken, as there.
POLYQUANT_OBJECTIVE = {"model_error": 0.0, "penalty": "tv", "keep_even": "nothing"}
ABELLA_OBJECTIVE = {"model_error": 0.0, "penalty": "huber", "keep_even": "resolution", "huber_step": 0.002}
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
    thresholds = [BONE_FROM_G_CM3, METAL_FROM_G_CM3] if metal else [BONE_FROM_G_CM3]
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


@cache
def fitted_bone(kvp: float, is_small: bool) -> ctstudio.Calibration:
    scan = like.abella_scan(like.TWO_BONES, kvp, is_small)
    return ctstudio.calibrate(scan, measure="bone", bone_g_cm3=like.DENSE_BONE.density_g_cm3)


def a_and_b(voltages: Sequence[int], is_small: bool) -> Iterator[Claim]:
    def both_forms(terms: BoneTerms | None) -> tuple[float, ...]:
        """The polynomial is σ − t to second order in σ, which is the bone that a water-corrected image shows."""
        assert terms
        return 1 - 1 / terms.a, terms.b_cm2_g / terms.a**3, terms.a, terms.b_cm2_g

    table = {f"{kvp} kVp": both_forms(fitted_bone(kvp, is_small).corrections.bone) for kvp in voltages}
    papers = {f"{kvp} kVp": row for kvp, row in TABLE_I.items()}
    show("Table I: A and B, in cm²/g", ("", "polynomial's A", "its B", "rational A", "its B"), table, papers)
    for name, row in table.items():
        yield within(f"Table I, {name}: A over the paper's", row[2] / papers[name][2], 0.92, 1.08)


def thorax(is_small: bool, is_sparse: bool, oversample: int | None, is_published: bool = False) -> Iterator[Claim]:
    """Table II, at 100 kVp, with the A and B of Table I's phantom, and the paper's Hann window."""
    phantom = like.thorax()
    scan = like.abella_scan(phantom, 100, is_small, is_sparse).with_calibration(fitted_bone(100, is_small))
    truth = phantom.truth(scan.grid, "mass-density").values[0]
    soft = ndimage.binary_erosion(np.isclose(truth, like.SOFT_TISSUE.density_g_cm3), iterations=3)
    even = soft & (np.hypot(scan.grid.centres_mm(1)[:, None] + 20, scan.grid.centres_mm(2)) < 20)
    by_bone = soft & (ndimage.distance_transform_edt(truth < BONE_FROM_G_CM3) < 12)

    spectrum = detected_spectrum(scan.beam)
    unhardened_per_cm = like.WATER.attenuation_per_mm(spectrum.energies_kev) @ spectrum.typical * MM_PER_CM
    hann, mass = {"window": "hann", "cutoff": 0.8}, {"quantity": "mass-density"}
    statistical = {"oversample": oversample} | (ABELLA_OBJECTIVE if is_published else {"penalty": "huber"})
    runs = (  # the uncorrected two are scaled by water's attenuation in the beam as it enters
        (replace(scan, beam=None), Fbp(**hann), unhardened_per_cm),
        (scan, JosephSpital(bone_a=1.0, bone_b=0.0, **hann, **mass), 1.0),
        (scan, JosephSpital(**hann, **mass), 1.0),
        (replace(scan, beam=None), MonoSir(**statistical), unhardened_per_cm),
        (scan, WaterCurveSir(**mass, **statistical), 1.0),
    )

    def figures(image: Floats) -> list[float]:
        errors = (float(np.sqrt(np.mean((image - truth)[region] ** 2))) for region in (soft, by_bone))
        return [float(image[even].std() / image[even].mean()), *errors]

    images = (ctstudio.reconstruct(one, settings).values[0] / scale for one, settings, scale in runs)
    header = "method", "CV in soft tissue", "RMSE in soft tissue", "RMSE near bone"
    table = dict(zip(TABLE_II, map(figures, images), strict=True))
    title = "45 views of 10⁵ counts" if is_sparse else "Table II"
    show(f"{title}: in g/cm³", header, table, {} if is_sparse else TABLE_II)
    corrected = "Water-curve SIR", "Joseph–Spital", "FBP, water-corrected"
    for at in (1, 2):
        what, errors = f"{title}, {header[1 + at]}", column(table, at)
        if (is_published or is_small) and not is_sparse:  # here the two tie, unlike in the paper
            yield within(
                f"{what}: Water-curve SIR over Joseph–Spital", errors[corrected[0]] / errors[corrected[1]], 0.9, 1.1
            )
        else:
            yield from in_order(what, errors, *corrected[:2])
        yield from in_order(what, errors, *corrected[1:], "FBP")
        yield from in_order(what, errors, corrected[-1], "Mono-SIR")
    yield from in_order(f"{title}, CV", column(table, 0), "Water-curve SIR", "Mono-SIR", "FBP")


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    is_small = options.small
    cases = low_dose_cases(options.voxel_scans, is_small)
    if options.voxel_scans:
        yield from low_dose(cases, is_small, oversample=1)
        return
    oversample = 2 if is_small else None
    if options.published:
        yield from published_low_dose(cases, SMOOTHINGS, oversample)
        yield from thorax(is_small, is_sparse=False, oversample=oversample, is_published=True)
        return
    yield from attenuation_models()
    yield from low_dose(cases, is_small, oversample)
    yield from logistic_knees(cases[0], STEEPNESSES[-1:] if is_small else STEEPNESSES, oversample)
    yield from a_and_b([100] if is_small else list(TABLE_I), is_small)
    for is_sparse in (False, True):
        yield from thorax(is_small, is_sparse, oversample)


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
    choice.add_argument("--small", action="store_true", help="fewer cases, on coarse grids")
    with warnings.catch_warnings(action="ignore", category=ctstudio.AccuracyWarning):  # the weaker methods warn
        conclude(claims(parser.parse_args(arguments)))


if __name__ == "__main__":
    main()
