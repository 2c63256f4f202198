"""The command that prints how a volume was made, and makes it again."""

import shutil
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.analysis.dual_images import GAPS, dual_images
from ctstudio.api.saved_session import open_session
from ctstudio.app.editing.choices import flag, make_settings
from ctstudio.app.storage.scanners import calibration_path, open_file_or_profile, open_scanner
from ctstudio.app.storage.session_file import is_session_path
from ctstudio.cli.export_flags import (
    EXPORT_FLAGS,
    add_export_flags,
    export_choices,
    require_quantity_suited,
    write_volume,
)
from ctstudio.cli.importing import open_any_scan
from ctstudio.cli.reconstructing import follow
from ctstudio.cli.status import OUT_OF_TOLERANCE, warn
from ctstudio.common.digest import array_digest
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.provenance import InputRecord
from ctstudio.core.provenance_text import input_facts, provenance_facts
from ctstudio.core.scan import Scan
from ctstudio.core.trust_text import full_label, trust_facts
from ctstudio.core.volume import BOUND_PREFIX, DEFAULT_ENERGY_KEV, WHOLE_QUANTITIES, Volume, quantity_label
from ctstudio.io.common.json_file import encode_json
from ctstudio.io.provenance_file import ExportedFile, open_exported
from ctstudio.io.reports.record import VolumeRecord
from ctstudio.io.volume_file import read_volume, require_savable
from ctstudio.io.volumes.sidecar import SIDECAR_ENDING
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.recon.methods import all_options
from ctstudio.recon.provenance import scan_digest
from ctstudio.recon.repeat import OtherInputError, RepeatedRun
from ctstudio.recon.settings import Settings

# Of the range of the values. DICOM's 16 bits and another machine's rounding both stay below it.
ROUNDING_RMS = 5e-4
_REPEAT_FLAGS = ("output", "volume", "calibration", "scanner", "allow_other_input")


def add_provenance(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--json]\n       %(prog)s FILE --repeat INPUT [INPUT ...] -o OUTPUT [options]"
    parser.add_argument("file", metavar="FILE", type=Path, help="a volume or a report that CT Studio wrote")
    parser.add_argument("--series", metavar="N", type=int, help="which of a folder's DICOM series, from 1")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--json", action="store_true", help="print the whole record, for a program")
    action.add_argument(
        "--repeat", metavar="INPUT", nargs="+", type=Path, help="run again on the same scans, session or volumes"
    )
    group = parser.add_argument_group("with --repeat")
    group.add_argument("-o", "--output", type=Path, help="the new volume, in any format that reconstruct writes")
    group.add_argument("--volume", metavar="N", type=int, help="which of a report's volumes, from 1")
    group.add_argument("--allow-other-input", action="store_true", help="warn of other values, and do not refuse them")
    group.add_argument(
        "--calibration",
        metavar="FILE|NAME",
        type=calibration_path,
        action="append",
        help="for pixel gains too large for the record",
    )
    group.add_argument("--scanner", metavar="NAME", action="append", help="likewise, a scanner profile")
    for name in _given_options():
        option = all_options()[name]
        use = "the file that the first run was given" if option.kind == "file" else option.help
        group.add_argument(flag(name), dest=name, metavar="FILE" if option.kind == "file" else "NAME", help=use)
    add_export_flags(parser)


def provenance(options: Namespace) -> int:
    if options.repeat:
        return _repeat(options)
    for name in (*_REPEAT_FLAGS, *EXPORT_FLAGS, *_given_options()):
        if getattr(options, name) not in (None, False):
            raise InputError("needs --repeat", field=f"--{name.replace('_', '-')}")
    exported = open_exported(options.file, options.series)
    print(encode_json(exported.record).decode() if options.json else _in_words(exported))
    for text in exported.volume.warnings if exported.volume else ():
        warn(text)
    return 0


def _given_options() -> list[str]:
    """Return the options that a repeat may be given: the device, and those that are recorded as a digest."""
    return [name for name, option in all_options().items() if option.kind == "file" or name == "device"]


def _in_words(exported: ExportedFile) -> str:
    record = exported.record
    blocks = [[("File", exported.path.resolve().name), ("Written by", f"CT Studio {record.written_by}")]]
    for number, (volume, made) in enumerate(zip(record.volumes, exported.provenances(), strict=True), start=1):
        title = f"Volume {number}" if len(record.volumes) > 1 else "Volume"
        name = volume.name or "unnamed"
        block = [(title, f"{name}, the reference" if volume.is_reference else name)]
        block += [("Quantity", quantity_label(volume.quantity, volume.energy_kev)), ("Digest", volume.digest)]
        block += trust_facts(exported.volume) if exported.volume else []
        blocks.append(block + (provenance_facts(made) if made else [("Method", "not recorded")]))
    blocks += map(input_facts, record.scans)
    indent = max(len(heading) for block in blocks for heading, _ in block) + 2
    wrapper = textwrap.TextWrapper(
        max(shutil.get_terminal_size((120, 24)).columns, indent + 40),
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n\n".join("\n".join(wrapper.fill(f"{name:{indent}}{text}") for name, text in block) for block in blocks)


def _repeat(options: Namespace) -> int:
    if options.output is None:
        raise InputError("needs -o, for the new volume", field="--repeat")
    require_savable(options.output, choices := export_choices(options))
    try:
        exported = open_exported(options.file, options.series)
        first = exported.record.volumes[exported.chosen_index(options.volume)]
        require_quantity_suited(choices, first.quantity)
        run = RepeatedRun(exported.provenance(options.volume), options.allow_other_input)
        with error_context(file=options.file):
            settings = _settings(run, options)
            inputs = _open_inputs(run, options.repeat)
        _require_not_an_input(options, inputs)
        calibrations = [
            *map(open_file_or_profile, options.calibration or ()),
            *map(open_scanner, options.scanner or ()),
        ]
        subject = run.subject(inputs, calibrations)
    except InputError as error:
        if isinstance(error, OtherInputError):
            error.cause += " To run on it all the same, give --allow-other-input."
        if error.field in (*_REPEAT_FLAGS[1:], *_given_options()):
            error.field = f"--{error.field.replace('_', '-')}"
        raise
    for note in run.notes:
        print(note)
    for text in run.warnings:
        warn(text)
    volume = _same_image(run.finished(follow(subject, settings)[0]), first)
    write_volume(volume, options.output, choices)
    print(f"Wrote {options.output}: {full_label(volume)}, {volume.grid}.")
    if difference := _difference(volume, first, exported.volume):
        warn(difference)
        return OUT_OF_TOLERANCE
    is_exact = array_digest(volume.values) == first.digest
    print(f"It equals the first volume{' in every voxel' if is_exact else ', to rounding'}.")
    return 0


def _settings(run: RepeatedRun, options: Namespace) -> Settings:
    typed = {name: text for name in _given_options() if (text := getattr(options, name)) is not None}
    for name in typed.keys() - run.method.options().keys():
        raise InputError(f"does not apply to {run.method.method}", field=name)
    if not typed:
        return run.settings({})
    read = make_settings(run.method, typed, **run.held_options())
    return run.settings({name: getattr(read, name) for name in typed})


def _open_inputs(run: RepeatedRun, paths: Sequence[Path]) -> Sequence[Scan | Volume]:
    records = run.provenance.inputs
    if len(paths) == 1 and is_session_path(paths[0]):
        return _session_scans(paths[0], records)
    run.require_count(len(paths))
    return [_open_input(path, record) for path, record in zip(paths, records, strict=True)]


def _open_input(path: Path, record: InputRecord) -> Scan | Volume:
    if record.kind == "scan":
        return open_any_scan(path)
    meaning = {name: record.details.get(name) for name in ("quantity", "energy_kev")}
    return replace(read_volume(path, voxel_mm=record.grid.voxel_mm, **meaning), name=path.resolve().name)


def _session_scans(path: Path, records: Sequence[InputRecord]) -> Sequence[Scan]:
    """Return a session's scans. Of several, a run on one may have taken any."""
    saved = open_session(path)
    if len(records) > 1:
        return saved.scans
    if scan_digest(active := saved.scan) == records[0].digest:
        return [active]
    try:
        return [next((scan for scan in saved.scans if scan_digest(scan) == records[0].digest), active)]
    except InputError:  # it holds one scan
        return [active]


def _require_not_an_input(options: Namespace, inputs: Sequence[Scan | Volume]) -> None:
    for scan in inputs:
        if isinstance(scan, Scan):
            scan.require_not_overwritten(options.output)
    files = (getattr(options, name) for name in _given_options())
    paths = [options.file, *options.repeat, *map(Path, filter(None, files))]
    taken = {Path(str(path).removesuffix(SIDECAR_ENDING)).resolve() for path in paths}
    if options.output.resolve() in taken:
        raise InputError("is an input; choose another name", field="output", file=options.output)


def _same_image(volume: Volume, first: VolumeRecord) -> Volume:
    """Return the bound, or the image of several energies, that the first file held. Any other result is kept."""
    if volume.uncertainty and first.quantity == BOUND_PREFIX + volume.quantity:
        return volume.uncertainty_map(next((one for one in volume.uncertainty.parts if first.name.endswith(one)), None))
    if not isinstance(volume, DualVolume) or (volume.quantity, volume.energy_kev) == (first.quantity, first.energy_kev):
        return volume
    if first.quantity in WHOLE_QUANTITIES:
        return volume.converted(first.quantity, first.energy_kev)
    if first.quantity == "data-gap":
        return dual_images(volume, DEFAULT_ENERGY_KEV)[GAPS]()
    named = [material for material in volume.decomposition.materials if first.name.endswith(material.name)]
    return volume.part(max(named, key=lambda material: len(material.name)), first.quantity) if named else volume


def _difference(volume: Volume, first: VolumeRecord, first_volume: Volume | None) -> str:
    """Return how the new volume differs from the first by more than rounding, or nothing."""
    if (label := quantity_label(first.quantity, first.energy_kev)) != volume.label:
        return f"The run gives {volume.label}. The first volume was then converted to {label}, which is not repeated."
    if array_digest(volume.values) == first.digest:
        return ""
    if first_volume is None:
        return "The new volume has another digest than the first. To see how far they differ, repeat from its file."
    if first_volume.grid.shape != volume.grid.shape:
        return f"The first volume has another grid: {first_volume.grid}."
    rms = float(np.sqrt(np.mean(np.square(volume.values - first_volume.values), dtype=float)))
    if rms <= ROUNDING_RMS * float(np.ptp(first_volume.values)):
        return ""
    return f"The new volume differs from the first by {rms:.3g} {volume.unit} (root mean square)."
