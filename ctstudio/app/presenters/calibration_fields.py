"""The fields of the Calibrate step, and what it says of each topic."""

from ctstudio.app.calibrating import CURVE_METHODS
from ctstudio.app.calibration_request import USUAL_WATER_MM
from ctstudio.core.beam import ANODES, HIGHEST_KVP, LOWEST_KVP
from ctstudio.physics.material import DENSITY_RANGE_G_CM3
from ctstudio.recon.settings import Option

OPTIONS = {
    "wedge": Option(
        label="Readings",
        kind="file",
        unset="a table",
        help="columns thickness_mm and reading, with a row of thickness 0 for air; a column may name the materials",
    ),
    "material": Option(
        label="Material",
        kind="name",
        choices=("Water", "PMMA", "Polystyrene", "LDPE", "Delrin", "Aluminium"),
        help="of the object's body or of the wedge: a name, or a formula with a density",
        advice="Always check it: a wrong material passes into every later density",
    ),
    "density": Option(
        label="Its density",
        kind="number",
        unit="g/cm³",
        limits=DENSITY_RANGE_G_CM3,
        unset="nominal",
        help="every later density is in proportion to this one",
        advice="Type it if you have weighed the object, or have its certificate",
    ),
    "inserts": Option(
        label="Inserts",
        kind="name",
        choices=("Mineral bone", "Teflon", "Aluminium"),
        unset="none",
        help="its other materials, with ; between them and any density after =, as in Mineral bone; Teflon = 2.16",
        advice="Leave it empty for an object of one material",
    ),
    "kvp": Option(
        label="Tube voltage",
        kind="number",
        unit="kV",
        limits=(LOWEST_KVP, HIGHEST_KVP),
        unset="from the scan",
        help="without it, here or in the scan, only these materials can be trusted afterwards",
        advice="Type it if the scan does not state it",
    ),
    "anode": Option(
        label="Anode",
        kind="name",
        choices=tuple(ANODES),
        unset="the scan's, or W",
        help="the element of the tube's target, whose spectrum the fit starts from",
        advice="Change it for a tube that is not tungsten (W). The others are modelled up to 50 kV",
    ),
    "scatter": Option(
        label="Estimate", kind="file", unset="an array", help="in the unit of the projections, a frame a view"
    ),
    "view_step": Option(
        label="One view in",
        kind="count",
        limits=(1, 1000),
        help="the estimate holds, or is used at, every so many views",
        advice="Raise it if the estimate was computed for only some of the views",
    ),
    "water_mm": Option(
        label="Behind water",
        kind="number",
        unit="mm",
        limits=(1, 600),
        help="the usual path through your objects",
        advice="Lower it for heads, limbs and small objects",
    ),
    "bone_density": Option(
        label="Densest bone",
        kind="number",
        unit="g/cm³",
        limits=(1.5, 3.5),
        help="in the central slice; it alone fixes how much more than water bone attenuates",
        advice="Change it to the density of your phantom's densest bone",
    ),
    "density_table": Option(
        label="Table", kind="file", unset="a table", help="columns hu, and electron_density or others"
    ),
    "method": Option(
        label="Method",
        kind="choice",
        choices=CURVE_METHODS,
        help="whose CT numbers the inserts are read in",
        advice="Choose the method that the curve will be used with",
    ),
}
PROFILE_OPTIONS = {
    "scanner": Option(
        label="Name",
        kind="text",
        unset="",
        help="the name by which the profile is offered, here and on the command line",
        advice="Name the scanner and its protocol. Keep one profile for each voltage, filter and geometry",
    ),
}
DEFAULTS = {
    "material": "Water",
    "view_step": "1",
    "water_mm": f"{USUAL_WATER_MM:g}",
    "bone_density": "1.92",
    "method": "fbp",
}

ABOUT = {
    "pixels": "Finds dead pixels, and the gains that make rings. Best on a plain phantom off centre, or on air.",
    "axis": "Finds the centre of rotation and the detector's tilt from opposite rays. Scan a full turn of sharp edges.",
    "glare": "The light that the panel spreads sideways. Scan a dense object with air on both sides.",
    "lag": "The charge that the panel gives up in later views. Scan a dense object far off centre.",
    "scatter": "Fits a kernel, from which each later run estimates its scatter. An object needs a trusted spectrum.",
    "spectrum": "Fits the spectrum to a known object, which must be wholly in view and about as thick as your others.",
    "water-curve": "For Water-curve SIR and Joseph–Spital, which then need no spectrum. Scan water or PMMA.",
    "bone": "How bone hardens the beam, for Water-curve SIR and Joseph–Spital. Without it, that follows from the beam.",
    "density": "Turns the CT numbers of FBP, PWLS, Mono-SIR and IMPACT into densities, in place of the model fit.",
}
