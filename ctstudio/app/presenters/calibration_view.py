"""What the Calibrate step shows of the calibration in use, and what it asks before a part is replaced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from ctstudio.app.calibrating import TOPICS
from ctstudio.app.calibration_request import WITHOUT_A_SCAN
from ctstudio.app.presenters.calibration_record import (
    NO_RECORD,
    Facts,
    describe_origin,
    input_facts,
    part_charts,
    record_facts,
    record_of_topic,
    result_facts,
)
from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.calibration.finding import Finding
from ctstudio.common.chart import Chart
from ctstudio.core.corrections import Calibration
from ctstudio.core.frame_of_reference import readings_origin
from ctstudio.core.scan import Scan

COMMON_TOPICS = ("spectrum", "axis", "pixels")


@dataclass(frozen=True, kw_only=True, eq=False)
class PartView:
    """One part with its evidence. A part that is not measured has none."""

    summary: str = ""
    origin: str = ""
    charts: Sequence[Chart] = ()
    facts: Facts | None = None  # of its record
    warnings: Sequence[str] = ()


def listed_topics(known: Calibration, chosen: str, *, shows_all: bool) -> list[str]:
    """The common topics come first. Another is listed once it is measured or chosen."""
    others = (name for name in TOPICS if name not in COMMON_TOPICS)
    return [*COMMON_TOPICS, *(name for name in others if shows_all or name == chosen or TOPICS[name].is_in(known))]


def view_part(known: Calibration, topic: str) -> PartView:
    if not TOPICS[topic].is_in(known):
        return PartView()
    charts = part_charts(known, topic)
    if not (record := record_of_topic(known, topic)):
        return PartView(summary=f"{describe_parts(known)[topic]}.", origin=NO_RECORD, charts=charts)
    return PartView(
        summary=record.summary,
        origin=f"Measured {describe_origin(record)}.",
        charts=charts,
        facts=[*record_facts(record), *result_facts(record), *(("Warning", text) for text in record.warnings)],
        warnings=record.warnings,
    )


def with_preview(view: PartView, known: Calibration, preview: Finding) -> PartView:
    """The bone's part as its sliders stand. Its record is shown for as long as they are at its values."""
    terms = known.corrections.bone
    if terms == preview.calibration.corrections.bone:
        return view if view.charts else replace(view, charts=preview.charts)
    summary = preview.summary if terms else f"{preview.summary} They follow from the beam until they are set."
    return PartView(summary=summary, charts=preview.charts)


def check_order(known: Calibration) -> list[str]:
    """A warning if a part was measured before one that it builds on. A part without a record counts as the older."""
    made = {
        topic: datetime.fromisoformat(record.made).timestamp()
        for topic in TOPICS
        if (record := record_of_topic(known, topic))
    }
    warnings = []
    for topic, seconds in made.items():
        built_on_it = (name for name in TOPICS[topic].underlies if TOPICS[name].is_in(known))
        if older := [TOPICS[name].title for name in built_on_it if made.get(name, 0) < seconds]:
            warnings.append(f"Measured before {TOPICS[topic].title}, and perhaps out of date now: {', '.join(older)}.")
    return warnings


def replacement_question(known: Calibration, whole: Scan, topic: str, source: str, inputs: dict[str, str]) -> str:
    """What to ask before a part is measured over one from another scan or other inputs; else empty text."""
    if not TOPICS[topic].is_in(known):
        return ""
    title, record = TOPICS[topic].title, record_of_topic(known, topic)
    now = _describe_source(source, inputs, "" if source in WITHOUT_A_SCAN else whole.name)
    if record is None:
        before = f"{describe_parts(known)[topic]}. It holds no record, so it may be from another scan"
    else:
        is_same_scan = record.scan is None or record.scan.origin == readings_origin(whole.signal)
        if is_same_scan and (record.source, record.inputs) == (source, inputs):
            return ""
        before = _describe_source(record.source, record.inputs, record.scan.name if record.scan else "")
        before += f". Measured {record.date}{'' if is_same_scan else ', on another scan than this one'}"
    return f"Replace the part '{title}'? A saved profile is not changed.\n\nIn use: {before}.\n\nNew: {now}."


def _describe_source(source: str, inputs: dict[str, str], scan_name: str) -> str:
    answers = "".join(f"; {heading.lower()} {text}" for heading, text in input_facts(inputs))
    return f"{source}{scan_name and f' ({scan_name})'}{answers}"
