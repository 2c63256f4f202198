"""What the estimates and the warnings say of a beam and of metal."""

from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.recon.self_calibration.beam.fit import BeamFit, BeamPosterior
from ctstudio.recon.self_calibration.beam.metal import FoundMetal
from ctstudio.recon.self_calibration.beam.unknowns import UnknownFiltration

UNFILTERED = (
    "The tube's filtration is not stated, and 'as stated' takes it to be none. A real tube has some, and then "
    "densities are far too low. State the filters, or let the run estimate them."
)
AMPLIFIED = (
    "A tube's filtration is not stated, and is estimated from its scan alone. The difference between energies "
    "amplifies the error of that, so values may be ten per cent off. Calibrate each beam."
)
FLATNESS = "the flatness of the object's main material"
UNUSUAL_SDS = 3.0


def filtration(posterior: BeamPosterior, fit: BeamFit | None) -> tuple[list[Estimate], str]:
    """The estimates for a tube of unknown filtration, and any warning."""
    family, (hardness, _), (sd, _) = posterior.family, posterior.mean, posterior.sds
    assert isinstance(family, UnknownFiltration)
    evidence = "what is usual at this voltage" if fit is None else FLATNESS
    if fit and fit.is_anchored:
        evidence = "the usual attenuation of a patient's muscle and fat"
    beam, thickness_mm = posterior.beam(), family.aluminium_mm(hardness)
    if family.is_panel_assumed and (panel := beam.scintillator):
        evidence += f", with a panel of {panel.thickness_mm:g} mm {panel.material}"
    estimates = [Estimate(name="Filtration", value=thickness_mm, sd=thickness_mm * sd, unit="mm Al", evidence=evidence)]
    if family.profile is not None and beam.bowtie:
        softer = posterior.moved(-posterior.sds * [1, 0]).beam().bowtie
        thickest_mm = float(beam.bowtie.thickness_mm.max())
        sd_mm = abs(thickest_mm - float(softer.thickness_mm.max())) if softer else None
        evidence = "the air scan's profile"
        estimates.append(
            Estimate(name="Bowtie at its thickest", value=thickest_mm, sd=sd_mm, unit="mm Al", evidence=evidence)
        )
    if posterior.mean[1]:
        estimates.append(_scatter(posterior, is_applied=True))
    warning = ""
    if fit is None:
        warning = (
            "The tube's filtration is not stated, and the image has no even region to estimate it by. A usual one is "
            "assumed, so densities may be several per cent off. State the filters, or use a calibration."
        )
    elif abs(hardness) > UNUSUAL_SDS * family.hardness_sd:
        warning = (
            f"A filtration of {thickness_mm:.2g} mm Al is unusual at {beam.highest_kev:g} kV, so densities may be far "
            "off. Check the voltage, the materials and the scatter, or use a calibration."
        )
    return estimates, warning


def flat_enough(unevenness: float) -> Estimate:
    name = "Unevenness with the stated beam"
    return Estimate(name=name, value=round(100 * unevenness, 2), unit="%", evidence=FLATNESS, is_applied=False)


def change(fit: BeamFit, *, is_applied: bool) -> list[Estimate]:
    """The estimates of how a beam differs from the stated one."""
    posterior = fit.posterior
    added_mm, sd_mm = (posterior.family.aluminium_mm(float(one[0])) for one in (posterior.mean, posterior.sds))
    name = "Filtration beyond the stated"
    hardness = Estimate(name=name, value=added_mm, sd=sd_mm, unit="mm Al", evidence=FLATNESS, is_applied=is_applied)
    return [hardness, _scatter(posterior, is_applied=is_applied)] if posterior.may_add_scatter else [hardness]


def change_warning(fit: BeamFit, *, is_applied: bool) -> str:
    is_calibrated = bool(fit.posterior.family.stated.calibration)
    stated, advice = (
        ("calibrated", "Calibrate again") if is_calibrated else ("stated", "Check the spectrum and the scatter")
    )
    finding = f"With the beam as it was {stated}, the object's main material is uneven by {fit.unevenness:.1%}."
    if is_applied:
        mended = f"A beam that makes it flat is used, which changes its density by {fit.level_change:+.1%}."
        return f"{finding} {mended} {advice}."
    side = "low" if fit.level_change > 0 else "high"
    return (
        f"{finding} If it is truly even, the beam is another, and it reads {abs(fit.level_change):.1%} too {side}. "
        f"{advice}, and the materials. The beam is corrected only for an object of one named material."
    )


def with_metal(scan: Scan, found: FoundMetal) -> Scan:
    kind = found.material.name
    estimate = Estimate(
        name=f"Metal, taken for {kind.lower()}",
        value=round(found.attenuation, 1),
        unit="times the attenuation of water",
        evidence="a rough image",
    )
    warning = (
        f"The object holds metal, which is taken for {kind.lower()}. If it is another metal or a contrast agent, its "
        "density is wrong, and that around it less certain. Set 'metal' to name it."
    )
    return scan.with_estimates(estimate, warning=warning)


def _scatter(posterior: BeamPosterior, *, is_applied: bool) -> Estimate:
    value, sd = 100 * float(posterior.mean[1]), 100 * float(posterior.sds[1])
    if posterior.scales_scatter:
        name, unit = "Scatter beyond the computed", "%"
    else:
        name, unit, value = "Scatter fraction", "% of the air scan", 100 * posterior.beam().scatter_fraction
    return Estimate(name=name, value=value, sd=sd, unit=unit, evidence=FLATNESS, is_applied=is_applied)
