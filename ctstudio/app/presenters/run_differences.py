"""What differs between two runs: their settings, inputs, estimates and verdicts, and their values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import values_like
from ctstudio.analysis.statistics import measure
from ctstudio.analysis.windows import sampled_values
from ctstudio.app.editing.beam_options import BEAM_OPTIONS
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.editing.material_rows import set_name
from ctstudio.app.editing.reading_edits import READING_OPTIONS
from ctstudio.app.editing.recipe import ORDINALS, Recipe, ScanInputs
from ctstudio.app.editing.scan_edits import (
    GEOMETRY_OPTIONS,
    GRID_OPTIONS,
    REDUCTION_OPTIONS,
    geometry_texts,
    grid_texts,
)
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.presenters.descriptions import counted, describe_duration, describe_parts
from ctstudio.app.presenters.runs import Run
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.recon.chosen_fit import name_materials
from ctstudio.recon.methods import all_options
from ctstudio.recon.settings import DEFAULT_QUANTITY

Facts = dict[str, str]
NOTHING, AS_STATED = "–", "as stated"
MOST_LISTED_MATERIALS = 6
OBJECT_LEVEL = 0.25  # of the object's usual value above vacuum; what is fainter in both volumes is taken for air
LEAST_REACH = 1e-6


class Difference(NamedTuple):
    """One line of a comparison. A figure of both runs together has no `second`."""

    kind: str
    name: str
    first: str
    second: str = ""


class ValueDifferences(NamedTuple):
    """How two volumes differ. `reach` is the difference at which a picture of it should end."""

    lines: list[Difference]
    reach: float


def run_differences(first: Run, second: Run, scans: Mapping[Source, LoadedScan]) -> list[Difference]:
    """All that differs but the values. It reads no voxel."""
    one, other = first.record.recipe, second.record.recipe
    lines = [*_differing("Setting", *_settings(one, other)), *_input_differences(one, other, scans)]
    lines += _differing("Input", _grid(first), _grid(second))
    lines += _differing("Input", *_materials(one, other))
    lines += _differing("Estimate", _estimates(first), _estimates(second))
    return [*lines, *_differing("Outcome", _outcome(first), _outcome(second))]


def value_differences(
    first: Volume, second: Volume, rois: Sequence[Roi], report: Callable[[float], None] = lambda _: None
) -> ValueDifferences:
    """The figures within the object, on the grid of the first, and each region's means. It reads every voxel.

    Raises `InputError` if the volumes hold different quantities, or show no part of the object together.
    """
    vacuum = vacuum_value(first.quantity)
    heights = np.maximum(sampled_values(first.values) - vacuum, 0)
    level = vacuum + OBJECT_LEVEL * float(np.square(heights).sum(dtype=float) / (heights.sum(dtype=float) or 1))
    sums, largest, slices = np.zeros(4), 0.0, len(first.values)  # the count, the two volumes, the squared differences
    for at in range(slices):
        report(at / slices)
        box = np.s_[at : at + 1, :, :]
        ours, theirs = first.values[box], values_like(second, first, box)
        inside = (np.maximum(ours, theirs) > level) & np.isfinite(ours - theirs)
        ours, theirs = ours[inside].astype(float), theirs[inside].astype(float)
        sums += ours.size, ours.sum(), theirs.sum(), np.square(ours - theirs).sum()
        largest = max(largest, float(np.abs(ours - theirs).max(initial=0)))
    if not sums[0]:
        raise InputError("The two volumes show no part of the object together")
    own_mean, other_mean, square = sums[1:] / sums[0]
    lines = [
        Difference("Values", "Mean in the object", f"{own_mean:z.5g}", f"{other_mean:z.5g}"),
        Difference("Values", "Mean difference", f"{own_mean - other_mean:+z.3g}"),
        Difference("Values", "RMS difference", f"{np.sqrt(square):.3g}"),
        Difference("Values", "Largest difference", f"{largest:.3g}"),
    ]
    for roi in rois:
        report(1.0)
        means = (measure(roi, volume).mean for volume in (first, second))
        lines.append(Difference("Region", roi.name, *(NOTHING if np.isnan(one) else f"{one:z.5g}" for one in means)))
    return ValueDifferences(lines, max(min(3 * float(np.sqrt(square)), largest), LEAST_REACH))


def _differing(kind: str, ours: Facts, theirs: Facts) -> Iterator[Difference]:
    for name in ours | theirs:
        if ours.get(name) != theirs.get(name):
            yield Difference(kind, name, ours.get(name, NOTHING), theirs.get(name, NOTHING))


def _settings(one: Recipe, other: Recipe) -> list[Facts]:
    """An option that only one of the methods has counts where it was typed."""
    shared, options, both = one.setting_names() & other.setting_names(), all_options(), []
    for recipe in (one, other):
        facts, typed = {"Method": recipe.method_type.title}, recipe.typed_settings()
        for name in (name for name in options if name in shared or name in typed):
            option, value = options[name], getattr(recipe.method_type, name)
            if name in typed:
                value = option.parse(typed[name])
            elif name == "quantity":
                value = DEFAULT_QUANTITY if recipe.gives_densities else "attenuation"
            text = option.unset if value is None else option.text_of(value).strip("(,)")
            facts[option.label] = ("on" if value else "off") if option.kind == "switch" else text
        both.append(facts)
    return both


def _input_differences(one: Recipe, other: Recipe, scans: Mapping[Source, LoadedScan]) -> Iterator[Difference]:
    """Where two inputs differ in more than their words show, that is said too."""
    yield from _differing("Input", *({"Number of scans": str(len(own.used_channels))} for own in (one, other)))
    for at, pair in enumerate(zip(one.used_channels, other.used_channels, strict=False)):
        whose = f"{ORDINALS[at].capitalize()} scan: " if at else ""
        ours, theirs = (_inputs(channel, scans.get(channel.source)) for channel in pair)
        for part, (value, facts) in ours.items():
            if value != theirs[part][0]:
                lines = list(_differing("Input", facts, theirs[part][1]))
                for line in lines or [Difference("Input", part, "differs in its details")]:
                    yield line._replace(name=whose + line.name)


def _inputs(channel: ScanInputs, loaded: LoadedScan | None) -> dict[str, tuple[object, Facts]]:
    """Each part of a scan's inputs, and what can be said of it."""
    stated, draft = geometry_texts(loaded.scan.geometry) if loaded else {}, channel.beam
    geometry = {
        option.label: f"{text} {option.unit}".strip() if (text := (stated | channel.geometry).get(name)) else AS_STATED
        for name, option in GEOMETRY_OPTIONS.items()
    }
    rays = {option.label: channel.reduction.get(name, option.unset) for name, option in REDUCTION_OPTIONS.items()}
    readings = {option.label: channel.readings.get(name, AS_STATED) for name, option in READING_OPTIONS.items()}
    beam = {"Spectrum": "not valid"}
    with suppress(InputError):
        beam["Spectrum"] = describe_beam(draft.beam())
    typed = draft.fields | draft.detector if draft.source != "unknown" else {}
    beam |= {one.label: f"{typed[name]} {one.unit}".strip() for name, one in BEAM_OPTIONS.items() if name in typed}
    parts = describe_parts(Calibration(corrections=channel.corrections))
    return {
        "Scan": (channel.source, {"Scan": channel.source.name}),
        "Position": (channel.patient_position, {"Position": channel.patient_position or AS_STATED}),
        "Air level or values": (channel.readings, readings),
        "Geometry": (channel.geometry, geometry),
        "Pixels or views": (channel.reduction, rays),
        "Spectrum": (draft.in_effect(), beam),
        "Calibration": (channel.corrections, {f"Calibrated {name}": text for name, text in parts.items()}),
    }


def _grid(run: Run) -> Facts:
    texts = grid_texts(run.volume.grid) if run.volume else run.record.recipe.grid
    return {option.label: " ".join(texts.get(name, "the scan's own").split()) for name, option in GRID_OPTIONS.items()}


def _materials(one: Recipe, other: Recipe) -> list[Facts]:
    """Their names and, where only a few of many rows differ, those rows."""
    tables = [[row for row in own.materials if row.is_fitted and own.gives_densities] for own in (one, other)]
    changed = {*tables[0]} ^ {*tables[1]}
    is_edit = len(changed) <= MOST_LISTED_MATERIALS and bool(
        {row.name for row in tables[0]} & {row.name for row in tables[1]}
    )
    both = []
    for rows in tables:
        materials = [row.material for row in rows if row.material]
        facts = {"Materials": set_name(tuple(rows)) or name_materials(materials) or NOTHING}
        listed = (row for row in rows if is_edit and row in changed)
        both.append(facts | {row.name: f"{row.density_g_cm3} g/cm³, {row.composition}" for row in listed})
    if changed and both[0] == both[1]:
        both[1]["Materials"] += ", with other values"
    return both


def _estimates(run: Run) -> Facts:
    facts: Facts = {}
    for one in run.volume.estimates if run.volume else ():
        text = one.text + ("" if one.is_applied else " (not applied)")
        facts[one.name] = f"{facts[one.name]}; {text}" if one.name in facts else text  # of several scans
    return facts


def _outcome(run: Run) -> Facts:
    fit = run.volume and run.volume.goodness_of_fit
    facts = {"Verdict": f"{fit.verdict}, misfit {fit.misfit:.2f}" if fit else NOTHING, "State": run.state}
    facts |= {"Assumed materials": run.volume.assumed_materials or NOTHING} if run.volume else {}
    facts |= {"RMSE": f"{run.rmse:.4g}"} if run.rmse is not None else {}
    return facts | {"Warnings": counted(len(run.warnings), "warning"), "Time": describe_duration(run.seconds)}
