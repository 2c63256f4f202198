"""The command that writes a volume from a file or a session in another format, above all as DICOM."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ctstudio.app.document import named
from ctstudio.app.storage.session_file import is_session_path, load_session
from ctstudio.cli.export_flags import add_export_flags, export_choices, write_volume
from ctstudio.cli.status import warn
from ctstudio.cli.volume_flags import A_VOLUME, UNSAID, add_unsaid, open_with_unsaid
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import full_label
from ctstudio.core.volume import Volume
from ctstudio.io.volume_file import require_savable


def add_export(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s VOLUME -o OUTPUT [options]"
    parser.add_argument("volume", metavar="VOLUME", type=Path, help=f"{A_VOLUME}; or a session")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, help=".npy, .nii, .nii.gz, .nrrd, .mha or .tif; no ending for DICOM"
    )
    parser.add_argument("--result", metavar="NAME", help="which of a session's volumes; by default its last run")
    add_export_flags(parser)
    add_unsaid(parser)


def export(options: Namespace) -> None:
    require_savable(options.output, choices := export_choices(options))
    if options.output.resolve() == options.volume.resolve():
        raise InputError("is the input; choose another name", field="output", file=options.output)
    if is_session_path(options.volume):
        volume = _session_volume(options)
    elif options.result is None:
        volume = open_with_unsaid(options.volume, options)
    else:
        raise InputError("needs a session", field="--result")
    for text in volume.warnings:
        warn(text)
    write_volume(volume, options.output, choices)
    print(f"Wrote {options.output}: {full_label(volume)}, {volume.grid}.")


def _session_volume(options: Namespace) -> Volume:
    for name in UNSAID:
        if getattr(options, name) is not None:
            raise InputError("does not apply to a session", field=f"--{name.replace('_', '-')}")
    document = load_session(options.volume).document
    if not (latest := document.shown_or_latest(None)):
        raise InputError("holds no volume; 'ctstudio reconstruct' makes one", file=options.volume)
    if options.result is None:
        return named(latest)
    if chosen := next((one for one in reversed(document.volumes) if one.name == options.result), None):
        return named(chosen)
    names = "; ".join(one.name for one in document.volumes)
    raise InputError(f"'{options.result}' is not one of its volumes ({names})", field="--result", file=options.volume)
