"""A session's two scans side by side, and the image on which their classes are set."""

from dataclasses import dataclass, replace

from ctstudio.app.document import Document
from ctstudio.app.presenters.beam_view import per_kev
from ctstudio.app.review import Review
from ctstudio.common.arrays import Floats
from ctstudio.core.volume import Volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.effective_energy import effective_energy_kev, separation
from ctstudio.physics.material import WATER
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.spectral.matching import ray_difference


@dataclass(frozen=True, eq=False)
class BeamBehind:
    """What the detector sees of one scan's beam, behind the object."""

    review: Review
    energies_kev: Floats
    shares_per_kev: Floats
    effective_kev: float


def beams_behind(review: Review) -> list[BeamBehind]:
    """The low one first. Empty unless both scans and spectra are ready."""
    reviews = [one for one in (review, review.other) if one and one.scan and one.scan.beam]
    return sorted(map(_behind, reviews), key=lambda one: one.effective_kev) if len(reviews) == 2 else []


def describe_pair(low: BeamBehind, high: BeamBehind) -> str:
    assert low.review.scan and high.review.scan
    difference = ray_difference(low.review.scan.geometry, high.review.scan.geometry)
    rays = f"differ in their {difference}, so projection decomposition cannot be used" if difference else "match"
    return (
        f"The effective energies are {low.effective_kev:.1f} and {high.effective_kev:.1f} keV, where bone stands "
        f"{separation(low.effective_kev, high.effective_kev):.0%} higher above water in the low scan. The rays {rays}."
    )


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


def low_image(volume: DualVolume) -> Volume:
    """The CT numbers that the thresholds apply to."""
    return volume.converted("hu", volume.decomposition.energies_kev[0])


def _behind(review: Review) -> BeamBehind:
    spectrum = review.exposure.spectrum
    depth_mm = Linearisation(spectrum, WATER).depth_mm(review.exposure.line_integral)
    shares = spectrum.behind(WATER.attenuation_per_mm(spectrum.energies_kev) * depth_mm)
    energies_kev = spectrum.energies_kev
    return BeamBehind(review, energies_kev, per_kev(energies_kev, shares), effective_energy_kev(energies_kev, shares))
