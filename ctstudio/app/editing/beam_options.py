"""The fields in which a beam is typed."""

from ctstudio.core.beam import (
    ANODES,
    GRID_LINES_PER_CM,
    GRID_RATIOS,
    HIGHEST_KEV,
    HIGHEST_KVP,
    LARGEST_SCATTER_FRACTION,
    LOWEST_KVP,
    STRIP_DIRECTIONS,
    WEIGHTINGS,
)
from ctstudio.recon.settings import Option

THICKEST_MM = 1000.0

TUBE_OPTIONS = {
    "kvp": Option(
        label="Tube voltage",
        kind="number",
        unit="kV",
        limits=(LOWEST_KVP, HIGHEST_KVP),
        help="the peak voltage, and so the highest photon energy in keV; take it from the scan's protocol",
    ),
    "anode": Option(
        label="Anode",
        kind="choice",
        choices=tuple(ANODES),
        help="the element of the tube's target",
        advice="CT tubes have tungsten. Change it for a mammography or laboratory tube; those are modelled up to 50 kV",
    ),
    "anode_deg": Option(
        label="Anode angle",
        kind="number",
        unit="°",
        limits=(1, 89),
        help="from the tube's data sheet; a smaller angle absorbs more soft photons in the target itself",
    ),
    "half_value_layer_mm": Option(
        label="Measured HVL",
        kind="number",
        unit="mm Al",
        limits=(0.001, 100),
        unset="not measured",
        help="type the half-value layer that you measured on the central ray, with any bowtie in place. "
        "Aluminium is then added to the filters until the model has that layer",
    ),
}
DETECTOR_OPTIONS = {
    "weighting": Option(
        label="Response",
        kind="choice",
        choices=WEIGHTINGS,
        help="energy: each photon counts by its energy, as in most CT detectors. Counting: all count alike. "
        "Included: the table holds the response already",
        advice="Change it for a photon-counting detector, or for a table that was measured with the detector",
    ),
    "bin_kev": Option(
        label="Energy bin",
        kind="numbers",
        sizes=(2,),
        limits=(0, HIGHEST_KEV),
        unit="keV",
        unset="every energy",
        help="the lower and the upper threshold of a photon-counting detector's bin, such as 33 50",
    ),
    "scintillator": Option(
        label="Absorber",
        kind="name",
        choices=("CsI", "GOS", "CdTe", "CdWO4", "Si"),
        unset="ideal",
        help="a real scintillator lets hard photons through, so the signal is softer than the beam",
        advice="Choose your detector's material if you know it; most flat panels have CsI",
    ),
    "scintillator_mm": Option(
        label="Its thickness", kind="number", unit="mm", limits=(1e-4, THICKEST_MM), help="about 0.6 mm in a flat panel"
    ),
    "scatter_fraction": Option(
        label="Scatter fraction",
        kind="number",
        unit="of air",
        limits=(0, LARGEST_SCATTER_FRACTION),
        unset="0",
        help="the share of the flat field (air scan) that no object attenuates; left out, it causes cupping",
        advice="Leave it empty unless you have measured it; Calibrate does",
    ),
}
BOWTIE_OPTIONS = {
    "bowtie": Option(
        label="Material",
        kind="name",
        choices=("Al", "Teflon", "PMMA", "Cu"),
        unset="no bowtie",
        help="a shaped filter hardens the beam towards the edges; the flat field already holds its attenuation",
        advice="Choose its material if the scan was taken with one",
    ),
    "bowtie_centre_mm": Option(
        label="At the centre",
        kind="number",
        unit="mm",
        limits=(0, THICKEST_MM),
        help="the path through its thinnest part",
    ),
    "bowtie_edge_mm": Option(
        label="At the edge",
        kind="number",
        unit="mm",
        limits=(0, THICKEST_MM),
        help="the path through its thickest part; between the two lies a parabola, or the imported shape",
    ),
}
ANTI_SCATTER_OPTIONS = {
    "grid_ratio": Option(
        label="Grid ratio",
        kind="number",
        unit=": 1",
        limits=GRID_RATIOS,
        unset="not declared",
        help="the height of the strips over the gap between them, such as 10. A grid stops much of the scatter. "
        "It also hardens the spectrum, unless the table holds the detector's response already",
    ),
    "lines_per_cm": Option(
        label="Line density",
        kind="number",
        unit="/cm",
        limits=GRID_LINES_PER_CM,
        help="the number of strips in each cm",
    ),
    "strip_mm": Option(
        label="Strip thickness",
        kind="number",
        unit="mm",
        limits=(0, THICKEST_MM),
        help="of one strip; 36 µm is 0.036 mm",
    ),
    "strip_material": Option(
        label="Strip material", kind="name", choices=("Pb", "W"), unset="Pb", help="what absorbs the scatter"
    ),
    "interspace_material": Option(
        label="Interspace",
        kind="name",
        choices=("Al", "C", "Air"),
        unset="Al",
        help="the material between the strips, which the primary beam passes through",
    ),
    "strips_along": Option(
        label="Strips along",
        kind="choice",
        choices=STRIP_DIRECTIONS,
        help="whether each strip runs along the detector's rows, or along its columns and so along the rotation axis",
    ),
}
BEAM_OPTIONS = TUBE_OPTIONS | DETECTOR_OPTIONS | BOWTIE_OPTIONS | ANTI_SCATTER_OPTIONS
