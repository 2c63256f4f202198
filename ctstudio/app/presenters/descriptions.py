"""Scans, beams, runs and amounts in a few words, for the window and the command line."""

from collections.abc import Sequence

from ctstudio.app.document import Record
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.beam_options import BEAM_OPTIONS
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.editing.reading_edits import READING_OPTIONS
from ctstudio.app.editing.scan_edits import GEOMETRY_OPTIONS, GRID_OPTIONS, POSITION_OPTION, REDUCTION_OPTIONS
from ctstudio.app.jobs import Job
from ctstudio.backends.registry import describe_automatic_choice, examine_devices
from ctstudio.calibration.scatter_fit import describe_kernel
from ctstudio.common.compilation import COMPILER
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import describe_size
from ctstudio.core.corrections import Calibration
from ctstudio.core.geometry import Geometry
from ctstudio.core.patient_position import POSITION_NAMES, USUAL_POSITION, position_text
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.first_run import compile_s
from ctstudio.recon.methods import all_options
from ctstudio.recon.plan import Plan
from ctstudio.recon.preparation import PREPARATION_STAGES, SCATTER_STAGE
from ctstudio.recon.settings import SWITCH_ON, Option

COMPILING = "Compiling, once only"
AS_STATED = (
    "Runs take the scan as stated and estimate nothing, as all runs did before there was self-calibration. "
    "To change that, untick 'As stated' in the Reconstruct step."
)
_OPTIONS = READING_OPTIONS | GEOMETRY_OPTIONS | REDUCTION_OPTIONS | GRID_OPTIONS | BEAM_OPTIONS | all_options()
_OPTIONS["patient_position"] = POSITION_OPTION


def field_name(error: InputError) -> str:
    """The field of a form that an error is about."""
    name = error.field.rpartition(".")[2]
    return {"angles_deg": "angle_step_deg", "energy": "energy_kev"}.get(name, name)


def describe_error(error: InputError) -> str:
    """With a form's label in place of a key, unless the key is one in a file."""
    if error.file or not error.field:
        return str(error)
    return f"{field_label(error)}: {error.cause}"


def is_of_a_field(error: InputError) -> bool:
    """Whether it names a field of the Scan, Spectrum or Reconstruct step."""
    return field_name(error) in _OPTIONS


def field_label(error: InputError) -> str:
    name = field_name(error)
    return _OPTIONS[name].label if name in _OPTIONS else name.replace("_", " ").capitalize()


def cause_as_sentence(error: InputError) -> str:
    return f"{error.cause[0].upper()}{error.cause[1:]}."


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def describe_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def describe_plan(plan: Plan, slowness: float) -> str:
    """What a run would cost on a computer that takes `slowness` times as long as the reference machine."""
    own, epochs = plan.slowed(slowness), f" for {counted(plan.epochs, 'epoch')}" if plan.epochs else ""
    time, memory = describe_duration(own.seconds - own.scatter_s), describe_size(plan.memory.peak_bytes)
    lines = [f"About {time}{epochs}, and {memory} of memory."]
    if own.scatter_s:
        lines.append(f"The scatter takes about {describe_duration(own.scatter_s)} more, if there is any to compute.")
    if first_s := slowness * compile_s(plan):
        lines.append(f"Compiling takes about {describe_duration(first_s)} more, only this once.")
    return " ".join(lines)


def describe_devices() -> str:
    """Takes seconds."""
    return "\n".join([*map(str, examine_devices()), *describe_automatic_choice()])


def describe_job(job: Job) -> str:
    state = job.state
    if state.status != "running":
        return "Waiting" if state.status == "waiting" else f"{state.status.capitalize()} at {state.fraction:.0%}"
    if job.is_paused:
        return "Pausing"
    again = f"Attempt {state.attempt}: " if state.attempt > 1 else ""
    stage, left_s = state.stage, job.times_s[1]
    if COMPILER.is_compiling and not job.cluster:
        stage = COMPILING
    elif stage == SCATTER_STAGE:
        first, last = PREPARATION_STAGES[SCATTER_STAGE]
        stage += f", {min((state.fraction - first) / (last - first), 1):z.0%}"
    return again + stage + ("" if left_s is None else f", {describe_duration(left_s)} left")


def describe_position(stated: str, chosen: str) -> str:
    """Where the position in force comes from. `stated` is the scan's own."""
    if not stated:
        return (
            "The scan states none."
            if chosen
            else f"The scan states none, so {POSITION_NAMES[USUAL_POSITION]} is assumed."
        )
    return f"The scan states {position_text(stated)}{', which is overruled' if chosen not in ('', stated) else ''}."


def describe_changes(name: str, changes: Sequence[str]) -> str:
    return f"Changed since {name} was made: {', '.join(changes)}."


def describe_record(record: Record) -> str:
    """What a result was made from, beyond the notes of its method."""
    recipe = record.recipe
    typed = recipe.readings | recipe.geometry | recipe.reduction | recipe.grid | recipe.typed_settings()
    if position := recipe.channel.patient_position:
        typed = {"patient_position": position} | typed
    edits = "; ".join(_describe_edit(_OPTIONS[name], text) for name, text in typed.items() if name in _OPTIONS)
    made = f" Made {record.made[:16].replace('T', ' at ')} by CT Studio {record.made_by}." if record.made else ""
    made += f" Continues {record.continues}." if record.continues else ""
    measured = ", ".join(describe_parts(Calibration(corrections=recipe.corrections)))
    if measured:
        made = f" Calibrated{recipe.scanner and f' as {recipe.scanner}'}: {measured}.{made}"
    scans = " ".join(
        f"Scan: {one.source.name}. Beam: {_describe_stored_beam(one.beam)}." for one in recipe.used_channels
    )
    return f"{scans}{edits and f' Set: {edits}.'}{made}"


def _describe_stored_beam(draft: BeamDraft) -> str:
    """A session's file may hold a beam that no run could have used. Its result is shown all the same."""
    try:
        return describe_beam(draft.beam())
    except InputError as error:
        return f"not valid ({error})"


def _describe_edit(option: Option, text: str) -> str:
    if option.kind == "switch":
        return f"{option.label.lower()} {'on' if text.lower() == SWITCH_ON else 'off'}"
    return f"{option.label.lower()} {text}"


def describe_geometry(geometry: Geometry) -> str:
    coverage = RedundancyWeights(geometry)
    return (
        f"{geometry.beam.capitalize()} beam, {coverage}; {counted(geometry.views, 'view')} of {geometry.columns} × "
        f"{geometry.rows} pixels; field of view {max(2 * coverage.field_radius_mm, 0):.0f} mm"
    )


def describe_parts(calibration: Calibration) -> dict[str, str]:
    """What a calibration holds, by topic."""
    own, parts = calibration.corrections, {}
    if pixels := own.pixels:
        parts["pixels"] = f"{len(pixels.dead):,} dead, {counted(pixels.corrected_gains, 'gain')}"
    if axis := own.alignment:
        parts["axis"] = f"Offset {axis.offset_mm:z.3f} mm, tilt {axis.tilt_deg:z.2f}°"
    if own.glare:
        parts["glare"] = f"{own.glare.share:.1%} of the signal"
    if own.lag:
        parts["lag"] = f"{own.lag.share:.1%} of the signal"
    if own.scatter_kernel:
        parts["scatter"] = describe_kernel(own.scatter_kernel)
    if calibration.beam:
        parts["spectrum"] = describe_beam(calibration.beam)
    if curve := own.water_curve:
        parts["water-curve"] = f"To {curve.depths_mm[-1]:.0f} mm, from {curve.record.material}"
    if own.bone:
        parts["bone"] = str(own.bone)
    if own.density_curve:
        parts["density"] = f"From {own.density_curve.table.name}"
    return parts
