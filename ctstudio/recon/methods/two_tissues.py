"""What the methods that need only a water curve, A and B have in common."""

from dataclasses import dataclass, replace

from ctstudio.core.corrections import A_RANGE, B_RANGE_CM2_G, BoneTerms
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import BONE, bone_terms
from ctstudio.recon.chosen_fit import chosen_metal
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.output import QuantityOutput, quantity_output
from ctstudio.recon.run_log import RunLog
from ctstudio.recon.settings import Settings, option
from ctstudio.recon.setup import Setup
from ctstudio.recon.two_tissues import ODD_A, Mixture


@dataclass(frozen=True, kw_only=True)
class TwoTissues(Settings):
    """The base of the methods whose object is soft tissue and bone."""

    bone_a: float | None = option(
        None,
        label="Bone factor A",
        kind="number",
        limits=A_RANGE,
        unset="calibrated",
        help="the grams of water that attenuate like a first gram of bone; by default, calibrated or from the beam",
        advice="Adjust it if the values in and near bone are too high or too low.",
    )
    bone_b: float | None = option(
        None,
        label="Bone factor B",
        unit="cm²/g",
        kind="number",
        limits=B_RANGE_CM2_G,
        unset="calibrated",
        help="how fast that falls as bone hardens the beam; by default, calibrated or from the beam",
        advice="Adjust it if dark or bright bands remain between thick bones.",
    )

    def two_tissue_model(self, setup: Setup) -> tuple[Mixture | None, QuantityOutput]:
        """The mixture, and the output that reads it. An object of one material has none, and keeps its own curve."""
        output, bone = quantity_output(setup), find_material(BONE)
        materials = output.materials
        fit = materials.fit
        if len(fit.materials) == 1:
            setup.log.notes.append(f"The object is taken to be {fit.densest.name} alone, so A and B play no part.")
            return None, output
        if chosen_metal(self) or bone not in fit.materials:
            setup.log.warnings.append(f"{self.title} knows only soft tissue and bone, so other materials read wrongly.")
        mixture = Mixture(self._bone_terms(setup.scans[0], materials, setup.log))
        soft_per_g, bone_per_g = (
            one.quantity(fit.quantity, output.energy_kev) / one.density_g_cm3 for one in (materials.reference, bone)
        )
        return mixture, replace(output, curve=mixture.curve(soft_per_g, bone_per_g))

    def _bone_terms(self, scan: Scan, materials: MaterialModel, log: RunLog) -> BoneTerms:
        spectrum = detected_spectrum(scan.beam) if scan.beam else materials.spectrum
        expected, terms = bone_terms(spectrum, materials.typical_depth_mm), scan.corrections.bone
        source = "the calibration" if terms else "the spectrum" if scan.beam else "the water curve"
        terms = terms or expected
        typed = {name: value for name, value in (("a", self.bone_a), ("b_cm2_g", self.bone_b)) if value is not None}
        terms = replace(terms, **typed)
        source = {0: f"from {source}", 1: f"one of them from {source}", 2: "as set"}[len(typed)]
        log.notes.append(f"{terms}, {source}.")
        if "water curve" in source:
            log.warnings.append("A and B were inferred from the water curve, so bone is uncertain. Calibrate them.")
        elif abs(terms.a / expected.a - 1) > ODD_A:
            log.warnings.append(
                f"A is {terms.a:.2f}, where the beam suggests {expected.a:.2f}, so bone may read wrongly."
            )
        return terms
