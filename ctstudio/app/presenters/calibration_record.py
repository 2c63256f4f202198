"""The record of a calibration's part in words and plots, for the window and for the printed record alike."""

from collections.abc import Sequence

from ctstudio.app.calibrating import TOPICS
from ctstudio.app.presenters.calibration_fields import OPTIONS
from ctstudio.calibration.beam_findings import water_curve_chart
from ctstudio.calibration.density import density_chart
from ctstudio.calibration.scatter_fit import kernel_chart
from ctstudio.common.chart import Chart, Curve
from ctstudio.core.corrections import Calibration
from ctstudio.core.part_record import PackedChart, PartRecord
from ctstudio.physics.spectrum import detected_spectrum, per_kev

NO_RECORD = (
    "This part holds no record of its measurement, since it was made by an earlier release or outside Calibrate. "
    "It works as it always did."
)
Facts = list[tuple[str, str]]  # headings with their text


def record_of_topic(calibration: Calibration, topic: str) -> PartRecord | None:
    return calibration.records.get(TOPICS[topic].key)


def describe_origin(record: PartRecord) -> str:
    """When and on what, to follow the word "measured"."""
    where = f"on '{record.scan.name}'" if record.scan else f"from {record.source[:1].lower()}{record.source[1:]}"
    return f"{record.date} {where}"


def input_facts(inputs: dict[str, str]) -> Facts:
    return [
        (OPTIONS[name].label, f"{text} {OPTIONS[name].unit}".strip()) if name in OPTIONS else (name, text)
        for name, text in inputs.items()
    ]


def record_facts(record: PartRecord) -> Facts:
    """How the part was measured."""
    facts = [("Measured", f"{record.made.replace('T', ' ')}, by CT Studio {record.release}"), ("From", record.source)]
    if scan := record.scan:
        facts += [
            ("Scan", scan.name),
            ("Scanned", scan.acquired.replace("T", " ")),
            ("Digest of the scan", scan.digest),
            ("Detector", scan.scanner),
        ]
    return [fact for fact in (*facts, *input_facts(record.inputs), *record.conditions.items()) if fact[1]]


def result_facts(record: PartRecord) -> Facts:
    """What was found. The number after ± is one standard deviation."""
    return [(one.name, one.text) for one in record.figures]


def part_charts(calibration: Calibration, topic: str) -> Sequence[Chart]:
    """The recorded plots or, without any, one of the part's own values."""
    if (record := record_of_topic(calibration, topic)) and record.charts:
        return [chart.unpacked() for chart in record.charts]
    return [PackedChart.of(chart).unpacked()] if (chart := value_chart(calibration, topic)) else []


def value_chart(calibration: Calibration, topic: str) -> Chart | None:
    own = calibration.corrections
    if topic == "spectrum" and calibration.beam:
        spectrum = detected_spectrum(calibration.beam)
        curve = Curve("Detected signal", spectrum.energies_kev, per_kev(spectrum.energies_kev, spectrum.typical))
        return Chart("Energy (keV)", "Share of the signal in each keV", [curve], title="Spectrum")
    if topic == "water-curve" and own.water_curve:
        return water_curve_chart(own.water_curve)
    if topic == "scatter" and own.scatter_kernel:
        return kernel_chart(own.scatter_kernel)
    return density_chart(own.density_curve.table) if topic == "density" and own.density_curve else None
