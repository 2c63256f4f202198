"""What the window asks before it measures each topic, and the `Bench` that the answers make."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ctstudio.app.calibrating import TOPICS, Bench
from ctstudio.app.calibration_request import OWN_ESTIMATE, PHANTOM, REGIONS, SOURCES, Request, known_materials
from ctstudio.app.document import Document
from ctstudio.app.editing.calibration_parts import BEAM
from ctstudio.app.editing.choices import parse_options
from ctstudio.app.editing.material_rows import fitted_materials
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.swaps import without_part
from ctstudio.app.phantoms import AUTOMATIC
from ctstudio.app.presenters.calibration_fields import DEFAULTS, OPTIONS
from ctstudio.common.errors import InputError
from ctstudio.common.number_text import exact_text
from ctstudio.core.corrections import Calibration
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material

FORM, PROFILE_FORM = "calibrate", "calibrate.profile"  # their names among the document's forms


@dataclass(frozen=True)
class Answers:
    """The Calibrate step's form as it is shown: the texts of its fields, and the source of each topic.

    Until something is typed, it shows how the calibration in use was measured.
    """

    texts: Mapping[str, str]

    @classmethod
    def of(cls, document: Document, whole: Scan | None) -> "Answers":
        assert document.recipe
        if typed := document.texts(FORM):
            return cls(typed)
        proposed = {_source_field(topic): next(iter(sources)) for topic, sources in SOURCES.items()}
        if whole and whole.scatter is not None:
            proposed[_source_field("scatter")] = OWN_ESTIMATE
        recorded = _recorded_texts(known_calibration(document.recipe))
        if "material" not in recorded:
            proposed |= _texts_in_name(document.recipe.source.name, has_beam=document.recipe.has_beam)
        return cls(proposed | recorded)

    def source(self, topic: str) -> str:
        chosen = self.texts.get(_source_field(topic), "")
        return chosen if chosen in SOURCES[topic] else next(iter(SOURCES[topic]))

    def fields(self, topic: str) -> tuple[str, ...]:
        return SOURCES[topic][self.source(topic)]

    def with_source(self, topic: str, source: str) -> "Answers":
        return Answers({**self.texts, _source_field(topic): source})

    def with_text(self, name: str, text: str) -> "Answers":
        texts = {**self.texts, name: text}
        if name == "material" and (text or DEFAULTS[name]) != self.texts.get(name, DEFAULTS[name]):
            texts["density"] = ""  # which was the other material's
        return Answers({key: one for key, one in texts.items() if one})

    def in_forms(self, document: Document) -> dict[str, dict[str, str]]:
        """The document's forms, with these answers."""
        return document.forms | {FORM: dict(self.texts)}


def answers_for_profile(document: Document, name: str) -> dict[str, dict[str, str]]:
    """The document's forms, so that the Calibrate step shows the inputs and the name of a profile that is chosen."""
    forms = document.with_texts(PROFILE_FORM, {"scanner": name}).forms
    return {form: texts for form, texts in forms.items() if form != FORM}


def known_calibration(recipe: Recipe) -> Calibration:
    """What has been measured, without a spectrum whose fields have a problem. The Spectrum step says which."""
    try:
        return recipe.calibration()
    except InputError:
        return Calibration(name=recipe.scanner, corrections=recipe.corrections, records=recipe.channel.records)


def _source_field(topic: str) -> str:
    return f"source.{topic}"


def _recorded_texts(known: Calibration) -> dict[str, str]:
    """Topics share their fields. Those of the spectrum count first, and then those of the latest part."""
    texts, curve = dict[str, str](), known.corrections.water_curve
    if own := (known.beam and known.beam.calibration) or (curve and curve.record):
        # All that a part without a record says of its inputs.
        body, *inserts = own.material.split(" and ")
        with suppress(InputError):
            find_material(body, own.density_g_cm3)
            texts = {"material": body, "density": exact_text(own.density_g_cm3), "inserts": "; ".join(inserts)}
            if kvp := known.corrections.kvp or (known.beam and known.beam.known_kvp):
                texts["kvp"] = f"{math.ceil(kvp)}"
    recorded = [(topic, known.records[one.key]) for topic, one in TOPICS.items() if one.key in known.records]
    for topic, record in sorted(recorded, key=lambda pair: (pair[0] == "spectrum", pair[1].made)):
        if record.source in SOURCES[topic]:
            texts |= {name: record.inputs.get(name, "") for name in SOURCES[topic][record.source]}
            texts[_source_field(topic)] = record.source
    return {name: text for name, text in texts.items() if text}


def _texts_in_name(scan_name: str, *, has_beam: bool) -> dict[str, str]:
    """The one phantom's material, and the one voltage, that a name such as "Acrylic disc, 45 kV" holds."""
    named = set()
    for word in re.findall("[A-Za-z]{4,}", scan_name):
        with suppress(InputError):
            named.add(find_material(word).name)
    found = {
        "material": named & set(OPTIONS["material"].choices),
        "kvp": set() if has_beam else set(re.findall(r"(?i)(?<![\d.,/])(\d{2,3}) ?kVp?(?![a-z])", scan_name)),
    }
    return {name: texts.pop() for name, texts in found.items() if len(texts) == 1}


def bench_inputs(recipe: Recipe) -> tuple[object, ...]:
    """What a measurement takes from the recipe, beside the corrections."""
    edits = recipe.readings, recipe.geometry, recipe.reduction, recipe.channel.patient_position
    return recipe.source, *edits, recipe.beam.in_effect()


def require_same_inputs(recipe: Recipe | None, measured_with: Recipe) -> None:
    """A measurement is used only with the scan, the beam and the other parts that it was made with."""
    if not recipe or (bench_inputs(recipe), recipe.corrections) != (
        bench_inputs(measured_with),
        measured_with.corrections,
    ):
        raise InputError("The scan, its spectrum or its calibration changed during the measurement. Measure again.")


def bench_of(recipe: Recipe, whole: Scan, request: Request, topic: str) -> Bench:
    """The scan has the beam as it is stated or typed, and the calibration goes on top."""
    if topic == "axis":  # an old alignment may not suit a newly typed offset
        recipe = without_part(recipe, whole, "alignment")
    stated = without_part(recipe, whole, BEAM) if recipe.beam.calibration else recipe
    return Bench(stated.channel.uncorrected(whole, recipe.grid), request, recipe.calibration(), recipe.layout(whole)[1])


def typed_request(topic: str, answers: Answers, document: Document, whole: Scan) -> Request:
    """Raises `InputError` for a field that is bad or missing."""
    recipe, source = document.recipe, answers.source(topic)
    options = {name: OPTIONS[name] for name in answers.fields(topic)}
    assert recipe
    values = parse_options(options, DEFAULTS) | parse_options(options, answers.texts)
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
