"""What becomes of a finished run: its volume is saved and measured, and its entry filled in."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from msgspec.structs import replace as with_fields

from ctstudio.analysis.sampling import rmse
from ctstudio.app.document import Result, named
from ctstudio.app.presenters.descriptions import describe_record
from ctstudio.batch.finished_files import volume_digests
from ctstudio.batch.ledger import BOUND_PARTS, BOUNDS, REPORTS, VOLUMES, Entry
from ctstudio.batch.protocol import Protocol
from ctstudio.batch.summary import figures_of
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import remove_outdated, require_writable, together
from ctstudio.io.report_file import save_report
from ctstudio.io.truth_file import open_truth
from ctstudio.io.uncertainty_maps import save_uncertainty_parts
from ctstudio.io.volume_file import require_savable, save_companion, save_volume


def has_outputs(entry: Entry, protocol: Protocol, folder: Path) -> bool:
    return any((folder / name).exists() for name in _output_names(entry, protocol))


def require_outputs_writable(entry: Entry, protocol: Protocol, folder: Path) -> None:
    """Refuse before a run what its result would be refused for."""
    volume_name, *report_names = _output_names(entry, protocol)
    with together(over_folders=True):
        require_savable(folder / volume_name)
    for path in filter(Path.exists, (folder / name for name in report_names)):
        require_writable(path)


def deliver(entry: Entry, protocol: Protocol, folder: Path, result: Result, truths: Sequence[Result]) -> Entry:
    """Raises `InputError` if the volume cannot be saved. One that cannot be measured is kept."""
    record, (volume_name, *report_names) = result.record, _output_names(entry, protocol)
    volume = replace(result.volume, name=entry.name, notes=(*result.volume.notes, describe_record(record)))
    with together(over_folders=True):
        for name in report_names:  # or a report of older data could be taken for this volume's
            remove_outdated(folder / name)
        bound_names = _save_uncertainty(volume, protocol, folder)
        export = save_volume(volume, folder / volume_name, protocol.export)
    export_warnings, volume_names = export.warnings if export else (), (volume_name, *bound_names)
    entry = with_fields(
        entry,
        outputs=volume_names,
        digests=volume_digests(folder, volume_names),
        method=record.recipe.method_type.method,
        label=volume.label,
        assumed_materials=volume.assumed_materials,
        goodness_of_fit=volume.goodness_of_fit.verdict if volume.goodness_of_fit else "",
        epochs=len(record.epochs),
        seconds=record.seconds,
        warnings=(*volume.warnings, *export_warnings),
        made=record.made,
        made_by=record.made_by,
    )
    try:
        truth = _truth(protocol, result, truths)
        entry.rmse = rmse(volume, truth) if truth else None
        own = protocol.recipe.sources if protocol.recipe else []
        is_own_scan = any(source.is_same_scan(record.recipe.source) for source in own)
        if report := protocol.checks.report(volume, truth, is_own_scan=is_own_scan):
            entry.verdict, entry.figures = report.verdict, figures_of(report)
            entry.warnings = (*report.warnings, *export_warnings)
            (folder / REPORTS).mkdir(exist_ok=True)
            for name in report_names:
                save_report(report, folder / name)
                entry.outputs += (name,)
    except InputError as error:
        return with_fields(entry, status="not measured", problem=str(error))
    return with_fields(entry, status="done")


def _save_uncertainty(volume: Volume, protocol: Protocol, folder: Path) -> list[str]:
    """Return the names of what is written."""
    if volume.uncertainty is None:
        return []
    names = [f"{BOUNDS}/{volume.name}{protocol.volume_ending}"]
    if protocol.writes_uncertainty_parts:
        names.append(f"{BOUND_PARTS}/{volume.name}")
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
    save_companion(volume.uncertainty_map(), folder / names[0], protocol.export)
    if protocol.writes_uncertainty_parts:
        save_uncertainty_parts(volume, folder / names[1], protocol.volume_ending, protocol.export)
    return names


def _output_names(entry: Entry, protocol: Protocol) -> list[str]:
    reports = (f"{REPORTS}/{entry.name}{ending}" for ending in protocol.report_endings)
    return [f"{VOLUMES}/{entry.name}{protocol.volume_ending}", *reports]


def _truth(protocol: Protocol, result: Result, truths: Sequence[Result]) -> Volume | None:
    volume, source = result.volume, result.record.recipe.source
    if protocol.truth:
        path = Path(protocol.truth)
        return replace(open_truth(path, volume.grid, volume.quantity, volume.energy_kev), name=path.name)
    found = next((one for one in reversed(truths) if one.is_truth_of(source, volume)), None)
    return named(found, briefly=True) if found else None
