"""Rebuild the Polyquant paper's Tables 1 to 3 and Abella's Tables I and II on like phantoms, as Markdown.

Each cell is ours, with the paper's in brackets. Takes about three minutes on two cores.
"""

import argparse
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import paper_phantoms as like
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


def show(
    title: str, header: Sequence[str], rows: Iterable[tuple[str, Iterable[float], Sequence[float | None]]]
) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name, ours, theirs in rows:
        pairs = zip(ours, theirs, strict=True)
        cells = (f"{round(own, 4):.3g}" + ("" if paper is None else f" ({paper:g})") for own, paper in pairs)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def attenuation_models() -> None:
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
    show(
        "Tables 1 and 2: residual norms in 1/cm", header, zip(TABLE_1_AND_2, norms, TABLE_1_AND_2.values(), strict=True)
    )


def low_dose(folders: Sequence[Path] | None) -> None:
    """Poly-SIR gets the true classes, as in the paper. All else is each method's default."""
    cases: list[tuple[Scan, Sequence[Floats]]] = []
    for folder in folders or ():
        with np.load(folder / "truth.npz") as truth:
            cases.append((ctstudio.open_scan(folder), [truth[name.replace("-", "_")] for name in QUANTITIES]))
    for phantom in () if folders else (like.chest(), like.pelvis()):
        scan = like.polyquant_scan(phantom)
        cases.append((scan, [phantom.truth(scan.grid, name).values for name in QUANTITIES]))

    def errors(method: type) -> Iterable[float]:
        for (scan, truths), metal in zip(cases, (None, "titanium"), strict=True):
            options = {"metal": metal, "oversample": 1 if folders else None}
            if method is PolySir:
                options["segmentation"] = np.digitize(truths[1], [BONE_FROM_G_CM3, METAL_FROM_G_CM3][: 1 + bool(metal)])
            for quantity, truth in zip(QUANTITIES, truths, strict=True):
                values = ctstudio.reconstruct(scan, method(quantity=quantity, **options)).values
                yield float(np.sqrt(np.mean((values - truth) ** 2)))

    header = "method", "chest, ρₑ", "chest, ρ", "pelvis, ρₑ", "pelvis, ρ"
    show("Table 3: RMSE", header, ((method.title, errors(method), paper) for method, paper in TABLE_3.items()))


def fitted_bone(kvp: float) -> ctstudio.Calibration:
    return ctstudio.calibrate(
        like.abella_scan(like.TWO_BONES, kvp), measure="bone", bone_g_cm3=like.DENSE_BONE.density_g_cm3
    )


def a_and_b() -> None:
    def both_forms(terms: BoneTerms | None) -> tuple[float, ...]:
        """The polynomial is σ − t to second order in σ, which is the bone that a water-corrected image shows."""
        assert terms
        return 1 - 1 / terms.a, terms.b_cm2_g / terms.a**3, terms.a, terms.b_cm2_g

    rows = ((f"{kvp}", both_forms(fitted_bone(kvp).corrections.bone), paper) for kvp, paper in TABLE_I.items())
    show("Table I: A and B, in cm²/g", ("kVp", "polynomial's A", "its B", "rational A", "its B"), rows)


def thorax() -> None:
    """At 100 kVp, with the A and B of Table I's phantom, and the paper's Hann window."""
    phantom = like.thorax()
    scan = like.abella_scan(phantom, 100).with_calibration(fitted_bone(100))
    truth = phantom.truth(scan.grid, "mass-density").values[0]
    soft = ndimage.binary_erosion(np.isclose(truth, like.SOFT_TISSUE.density_g_cm3), iterations=3)
    even = soft & (np.hypot(scan.grid.centres_mm(1)[:, None] + 20, scan.grid.centres_mm(2)) < 20)
    by_bone = soft & (ndimage.distance_transform_edt(truth < BONE_FROM_G_CM3) < 12)

    spectrum = detected_spectrum(scan.beam)
    unhardened_per_cm = like.WATER.attenuation_per_mm(spectrum.energies_kev) @ spectrum.typical * MM_PER_CM
    hann, mass = {"window": "hann", "cutoff": 0.8}, {"quantity": "mass-density"}
    runs = (  # the uncorrected two are scaled by water's attenuation in the beam as it enters
        (replace(scan, beam=None), Fbp(**hann), unhardened_per_cm),
        (scan, JosephSpital(bone_a=1.0, bone_b=0.0, **hann, **mass), 1.0),
        (scan, JosephSpital(**hann, **mass), 1.0),
        (replace(scan, beam=None), MonoSir(penalty="huber"), unhardened_per_cm),
        (scan, WaterCurveSir(**mass), 1.0),
    )

    def figures(image: Floats) -> list[float]:
        errors = (float(np.sqrt(np.mean((image - truth)[region] ** 2))) for region in (soft, by_bone))
        return [float(image[even].std() / image[even].mean()), *errors]

    images = (ctstudio.reconstruct(one, settings).values[0] / scale for one, settings, scale in runs)
    header = "method", "CV in soft tissue", "RMSE in soft tissue", "RMSE near bone"
    show("Table II: in g/cm³", header, zip(TABLE_II, map(figures, images), TABLE_II.values(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--voxel-scans",
        nargs=2,
        type=Path,
        metavar=("CHEST", "PELVIS"),
        help="only Table 3, on these folders, each with a truth.npz",
    )
    folders = parser.parse_args().voxel_scans
    warnings.simplefilter("ignore", ctstudio.AccuracyWarning)  # the weaker methods are here to be seen failing
    if folders:
        low_dose(folders)
        return
    attenuation_models()
    low_dose(None)
    a_and_b()
    thorax()


if __name__ == "__main__":
    main()
