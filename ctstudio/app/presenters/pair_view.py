"""A session's scans side by side, and the image on which their classes are set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ctstudio.app.document import Document
from ctstudio.app.editing.class_edits import basis_names
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.review import Review
from ctstudio.common.arrays import Floats
from ctstudio.core.volume import Volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.effective_energy import effective_energy_kev, separation
from ctstudio.physics.material import WATER
from ctstudio.physics.spectrum import per_kev
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.spectral.matching import ray_difference
from ctstudio.recon.spectral.output import USUAL_ENERGIES_KEV


@dataclass(frozen=True, eq=False)
class BeamBehind:
    """What the detector sees of one scan's beam, behind the object."""

    review: Review
    energies_kev: Floats
    shares_per_kev: Floats
    effective_kev: float


def beams_behind(review: Review) -> list[BeamBehind]:
    """From the softest to the hardest. Empty unless there are several scans, all ready and with spectra."""
    reviews = [review, *review.others]
    if not (review.others and all(one.scan and one.scan.beam for one in reviews)):
        return []
    return sorted(map(_behind, reviews), key=lambda one: one.effective_kev)


def describe_separation(beams: Sequence[BeamBehind]) -> str:
    """How far apart the beams are, given from the softest to the hardest."""
    *lower, highest = (f"{one.effective_kev:.1f}" for one in beams)
    contrast = separation(beams[0].effective_kev, beams[-1].effective_kev)
    start = (
        f"The effective energies are {', '.join(lower)} and {highest} keV. "
        f"The ratio of bone's attenuation to water's is {contrast:.0%} higher in the softest beam than in the hardest."
    )
    if len(beams) > 2:
        return f"{start} The basis may hold up to {len(beams)} materials; those after the second are contrast agents."
    if difference := ray_difference(*(one.review.scan.geometry for one in beams if one.review.scan)):
        return f"{start} The rays differ in their {difference}, so projection decomposition cannot be used."
    return f"{start} The rays match."


def latest_dual_result(document: Document) -> DualVolume | None:
    """Of the scans and the spectra as they are now."""
    if not (now := document.recipe):
        return None
    for run in reversed(document.runs):
        then = run.record.recipe
        like_then = replace(now, method=then.method, settings=then.settings, materials=then.materials)
        if isinstance(run.volume, DualVolume) and like_then.is_dual and not like_then.changes_from(then):
            return run.volume
    return None


def low_beam(recipe: Recipe, beams: Sequence[BeamBehind]) -> BeamBehind:
    """The beam whose image is most like the one that the thresholds will apply to."""
    if "basis" in recipe.setting_names() and len(basis_names(recipe)) > 2:  # that image is then at a fixed energy
        return min(beams, key=lambda one: abs(one.effective_kev - USUAL_ENERGIES_KEV[0]))
    return beams[0]


def low_image(volume: DualVolume) -> Volume:
    """The CT numbers that the thresholds apply to."""
    return volume.converted("hu", volume.decomposition.energies_kev[0])


def _behind(review: Review) -> BeamBehind:
    spectrum = review.exposure.spectrum
    depth_mm = Linearisation(spectrum, WATER).depth_mm(review.exposure.line_integral)
    shares = spectrum.behind(WATER.attenuation_per_mm(spectrum.energies_kev) * depth_mm)
    energies_kev = spectrum.energies_kev
    return BeamBehind(review, energies_kev, per_kev(energies_kev, shares), effective_energy_kev(energies_kev, shares))
