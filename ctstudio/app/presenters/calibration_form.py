"""What the window asks before it measures each topic, and the `Bench` that the answers make."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ctstudio.app.calibrating import CURVE_METHODS, USUAL_WATER_MM, Bench, Request, known_materials
from ctstudio.app.document import Document
from ctstudio.app.editing.choices import parse_options
from ctstudio.app.editing.material_rows import fitted_materials
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.swaps import without_part
from ctstudio.app.phantoms import AUTOMATIC
from ctstudio.common.errors import InputError
from ctstudio.core.beam import HIGHEST_KVP, LOWEST_KVP
from ctstudio.core.scan import Scan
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
    ),
    "density": Option(
        label="Its density",
        kind="number",
        unit="g/cm³",
        limits=DENSITY_RANGE_G_CM3,
        unset="nominal",
        help="every later density is in proportion to this one",
    ),
    "inserts": Option(
        label="Inserts",
        kind="name",
        choices=("Mineral bone", "Teflon", "Aluminium"),
        unset="none",
        help="its other materials, with ; between them and any density after =, as in Mineral bone; Teflon = 2.16",
    ),
    "kvp": Option(
        label="Tube voltage",
        kind="number",
        unit="kV",
        limits=(LOWEST_KVP, HIGHEST_KVP),
        unset="from the scan",
        help="without it, here or in the scan, only these materials can be trusted afterwards",
    ),
    "scatter": Option(
        label="Estimate", kind="file", unset="an array", help="in the unit of the projections, a frame a view"
    ),
    "view_step": Option(
        label="One view in",
        kind="count",
        limits=(1, 1000),
        help="the estimate holds, or is used at, every so many views",
    ),
    "water_mm": Option(
        label="Behind water", kind="number", unit="mm", limits=(1, 600), help="the usual path through your objects"
    ),
    "bone_density": Option(
        label="Densest bone",
        kind="number",
        unit="g/cm³",
        limits=(1.5, 3.5),
        help="in the central slice; it alone fixes A",
    ),
    "density_table": Option(
        label="Table", kind="file", unset="a table", help="columns hu, and electron_density or others"
    ),
    "method": Option(
        label="Method", kind="choice", choices=CURVE_METHODS, help="whose CT numbers the inserts are read in"
    ),
}
DEFAULTS = {
    "material": "Water",
    "view_step": "1",
    "water_mm": f"{USUAL_WATER_MM:g}",
    "bone_density": "1.92",
    "method": "fbp",
}

_OBJECT = ("material", "density", "inserts")
_OF_A_BEAM: dict[str, tuple[str, ...]] = {
    "This scan, of a known object": (*_OBJECT, "kvp"),
    "A step wedge's readings": ("wedge", "material", "density", "kvp"),
}
REGIONS, PHANTOM = "The drawn regions", "A phantom's inserts"
# The fields of each source of each topic.
SOURCES: dict[str, dict[str, tuple[str, ...]]] = {
    "pixels": {"This scan": ()},
    "axis": {"This scan": ()},
    "glare": {"This scan": ()},
    "lag": {"This scan": ()},
    "scatter": {
        "This scan, of a known object": _OBJECT,
        "The scan's own estimate": ("view_step",),
        "An estimate in a file": ("scatter", "view_step"),
    },
    "spectrum": _OF_A_BEAM,
    "water-curve": _OF_A_BEAM,
    "bone": {"The spectrum": ("water_mm",), "This scan, with bone": ("bone_density",)},
    "density": {"The Materials step": (), PHANTOM: ("method",), REGIONS: ("method",), "A table": ("density_table",)},
}
ABOUT = {
    "pixels": "Finds dead pixels, and the gains that make rings. Best on a plain phantom off centre, or on air.",
    "axis": "Finds the centre of rotation and the detector's tilt from opposite rays. Scan a full turn of sharp edges.",
    "glare": "The light that the panel spreads sideways. Scan a dense object with air on both sides.",
    "lag": "The charge that the panel gives up in later views. Scan a dense object far off centre.",
    "scatter": "Fits a kernel, from which each later run estimates its scatter. An object needs a trusted spectrum.",
    "spectrum": "Bends the tube's spectrum to fit known materials, about as thick as your objects and wholly in view.",
    "water-curve": "For Water-curve SIR and Joseph–Spital, which then need no spectrum. Scan water or PMMA.",
    "bone": "How bone differs from water, for Water-curve SIR and Joseph–Spital. Unset, they follow from the beam.",
    "density": "Turns the CT numbers of FBP, PWLS, Mono-SIR and IMPACT into densities, in place of the model fit.",
}


def bench_of(recipe: Recipe, whole: Scan, request: Request, topic: str) -> Bench:
    """The scan has the beam as it is stated or typed, and the calibration goes on top."""
    if topic == "axis":  # an old alignment may not suit a newly typed offset
        recipe = without_part(recipe, whole, "alignment")
    stated = without_part(recipe, whole, "") if recipe.beam.calibration else recipe
    return Bench(stated.channel.uncorrected(whole, recipe.grid), request, recipe.calibration(), recipe.layout(whole)[1])


def typed_request(topic: str, source: str, typed: Mapping[str, str], document: Document, whole: Scan) -> Request:
    """Raises `InputError` for a field that is bad or missing."""
    recipe, options = document.recipe, {name: OPTIONS[name] for name in SOURCES[topic][source]}
    assert recipe
    values = parse_options(options, DEFAULTS) | parse_options(options, typed)
    for name in (name for name, option in options.items() if option.kind == "file"):
        if name not in values:
            raise InputError("choose a file", field=name)
        values[name] = Path(values[name])
    inserts = [name for name in values.pop("inserts", "").split(";") if name.strip()]
    materials = known_materials(values.pop("material", None), values.pop("density", None), inserts)
    request = Request(
        materials=materials, bone_g_cm3=values.pop("bone_density", None), ignores_scatter_file=bool(materials), **values
    )
    if topic == "scatter" and not (materials or request.scatter) and whole.scatter is None:
        raise InputError("The scan has no estimate of its scatter; choose another source.")
    if topic != "density" or request.density_table:
        return request
    if source == REGIONS:
        if not document.rois:
            raise InputError("Draw regions in the View step first, and give each its material.")
        request = replace(request, rois=document.rois)
    elif source == PHANTOM:  # as the QA step has it, with its certificate; or else it is looked for
        own = (one for one in reversed(document.runs) if one.record.recipe.source == recipe.source)
        setup = next(filter(None, (document.qa.setups.get(one.key) for one in own)), None)
        request = replace(request, rois=setup.rois()) if setup else replace(request, phantom=AUTOMATIC)
    else:
        return replace(request, tissues=fitted_materials(recipe.materials))
    return replace(request, metal=recipe.own_metal() or recipe.named_metal or None)
