"""Abella and others' experiments, on phantoms like theirs. `papers.py` runs them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import paper_phantoms as like
from claims import Claim, column, in_order, show, within
from scipy import ndimage

import ctstudio
from ctstudio import Fbp, JosephSpital, MonoSir, Scan, WaterCurveSir
from ctstudio.common.arrays import Floats
from ctstudio.core.corrections import BoneTerms
from ctstudio.physics.material import MM_PER_CM
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.recon.settings import Settings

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
ABELLA_OBJECTIVE = {"model_error": 0.0, "penalty": "huber", "keep_even": "resolution", "huber_step": 0.002}
CLASS_LIMITS_G_CM3 = 0.4, 1.3  # where the paper's share of soft tissue reaches one, and its share of bone a half


@cache
def fitted_bone(kvp: float, is_small: bool) -> ctstudio.Calibration:
    scan = like.abella_scan(like.TWO_BONES, kvp, is_small)
    return ctstudio.calibrate(scan, measure="bone", bone_g_cm3=like.DENSE_BONE.density_g_cm3)


def a_and_b(is_small: bool) -> Iterator[Claim]:
    def both_forms(terms: BoneTerms | None) -> tuple[float, ...]:
        """The polynomial is σ − t to second order in σ, which is the bone that a water-corrected image shows."""
        assert terms
        return 1 - 1 / terms.a, terms.b_cm2_g / terms.a**3, terms.a, terms.b_cm2_g

    voltages = [100] if is_small else TABLE_I
    table = {f"{kvp} kVp": both_forms(fitted_bone(kvp, is_small).corrections.bone) for kvp in voltages}
    papers = {f"{kvp} kVp": row for kvp, row in TABLE_I.items()}
    show("Table I: A and B, in cm²/g", ("", "polynomial's A", "its B", "rational A", "its B"), table, papers)
    for name, row in table.items():
        yield within(f"Table I, {name}: A over the paper's", row[2] / papers[name][2], 0.92, 1.08)


def runs(scan: Scan, statistical: dict[str, object]) -> dict[str, tuple[Scan, Settings, float]]:
    """The five methods of Table II, each with its scan, its settings and what its image is divided by."""
    spectrum = detected_spectrum(scan.beam)
    unhardened_per_cm = like.WATER.attenuation_per_mm(spectrum.energies_kev) @ spectrum.typical * MM_PER_CM
    hann, mass = {"window": "hann", "cutoff": 0.8}, {"quantity": "mass-density"}
    in_table_order = (  # the uncorrected two are scaled by water's attenuation in the beam as it enters
        (replace(scan, beam=None), Fbp(**hann), unhardened_per_cm),
        (scan, JosephSpital(bone_a=1.0, bone_b=0.0, **hann, **mass), 1.0),
        (scan, JosephSpital(**hann, **mass), 1.0),
        (replace(scan, beam=None), MonoSir(**statistical), unhardened_per_cm),
        (scan, WaterCurveSir(**mass, **statistical), 1.0),
    )
    return dict(zip(TABLE_II, in_table_order, strict=True))


def density(scan: Scan, settings: Settings, scale: float) -> Floats:
    return ctstudio.reconstruct(scan, settings).values[0] / scale


def thorax(is_small: bool, is_sparse: bool, oversample: int | None, is_published: bool = False) -> Iterator[Claim]:
    """Table II, at 100 kVp, with the A and B of Table I's phantom, and the paper's Hann window."""
    phantom = like.thorax()
    scan = like.abella_scan(phantom, 100, is_small, is_sparse).with_calibration(fitted_bone(100, is_small))
    truth = phantom.truth(scan.grid, "mass-density").values[0]
    soft = ndimage.binary_erosion(np.isclose(truth, like.SOFT_TISSUE.density_g_cm3), iterations=3)
    even = soft & (np.hypot(scan.grid.centres_mm(1)[:, None] + 20, scan.grid.centres_mm(2)) < 20)
    by_bone = soft & (ndimage.distance_transform_edt(truth < like.BONE_FROM_G_CM3) < 12)

    def figures(image: Floats) -> list[float]:
        errors = (float(np.sqrt(np.mean((image - truth)[region] ** 2))) for region in (soft, by_bone))
        return [float(image[even].std() / image[even].mean()), *errors]

    statistical = {"oversample": oversample} | (ABELLA_OBJECTIVE if is_published else {"penalty": "huber"})
    header = "method", "CV in soft tissue", "RMSE in soft tissue", "RMSE near bone"
    table = {name: figures(density(*run)) for name, run in runs(scan, statistical).items()}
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


def bones_of_many_sizes(is_small: bool, is_sparse: bool, oversample: int | None) -> Iterator[Claim]:
    """Figures 8 to 10, which are images in the paper. A and B are those of Table I's two equal bones."""
    phantom = like.bones_of_many_sizes()
    scan = like.abella_scan(phantom, 100, is_small, is_sparse).with_calibration(fitted_bone(100, is_small))
    truth = phantom.truth(scan.grid, "mass-density").values[0]
    soft, *inserts = (
        ndimage.binary_erosion(np.isclose(truth, material.density_g_cm3), iterations=1 if is_small else 2)
        for material in (like.SOFT_TISSUE, like.FAT, like.DENSE_BONE, like.DENSER_BONE)
    )

    def figures(image: Floats) -> list[float]:
        errors = image - truth
        return [float(np.sqrt(np.mean(errors[soft] ** 2))), *(float(errors[inside].mean()) for inside in inserts)]

    chosen = runs(scan, {"oversample": oversample, "penalty": "huber"})
    images = {name: density(*chosen[name]) for name in ("FBP", "Joseph–Spital")}
    steps = ctstudio.reconstruction_steps(*chosen["Water-curve SIR"][:2])
    epochs = [step.volume().values[0] for step in steps if step.nll is not None]
    table = {name: figures(image) for name, image in (images | {"Water-curve SIR": epochs[-1]}).items()}
    title = f"Figures 8 and 9, {'45 views of 10⁵' if is_sparse else '180 views of 10⁶'} counts"
    header = "method", "RMSE in soft tissue", "error in fat", "error in bone of 1.9", "error in bone of 2.1"
    show(f"{title}: in g/cm³", header, table)
    yield from in_order(f"{title}, soft tissue", column(table, 0), "Water-curve SIR", "FBP")
    yield from in_order(f"{title}, the denser bone", column(table, 3), "Water-curve SIR", "FBP")
    if is_sparse:
        yield from in_order(f"{title}, soft tissue", column(table, 0), "Water-curve SIR", "Joseph–Spital", margin=2)
        stages = {"Joseph–Spital": images["Joseph–Spital"], "epoch 1": epochs[0], "epoch 3": epochs[2]}
        yield from classes(stages | {f"epoch {len(epochs)}, the last": epochs[-1]}, truth, is_small)


def classes(images: dict[str, Floats], truth: Floats, is_small: bool) -> Iterator[Claim]:
    """Figure 10: the voxels that a threshold puts into the wrong one of air, soft tissue and bone."""
    true_classes = np.digitize(truth, CLASS_LIMITS_G_CM3)
    is_pure = ndimage.minimum_filter(true_classes, 3) == ndimage.maximum_filter(true_classes, 3)
    table = {
        name: [100 * float(np.mean((np.digitize(image, CLASS_LIMITS_G_CM3) != true_classes)[is_pure]))]
        for name, image in images.items()
    }
    show("Figure 10: voxels in the wrong class, away from edges", ("image", "per cent"), table)
    first, *_, last = table
    yield within("Figure 10, per cent in the wrong class at the end", table[last][0], 0, 0.005)
    if not is_small:  # coarse voxels have too few streaks to put any in the wrong class
        yield from in_order("Figure 10", column(table, 0), last, first, margin=5)


def compare(is_small: bool, oversample: int | None) -> Iterator[Claim]:
    yield from a_and_b(is_small)
    for is_sparse in (False, True):
        yield from thorax(is_small, is_sparse, oversample)
    for is_sparse in (True,) if is_small else (False, True):
        yield from bones_of_many_sizes(is_small, is_sparse, oversample)
