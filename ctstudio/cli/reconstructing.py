"""The command that turns a scan into a volume."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ctstudio.app.presenters.estimates import estimates_listing
from ctstudio.cli.columns import in_columns
from ctstudio.cli.dual_outputs import DualOutputs, add_dual_outputs
from ctstudio.cli.export_flags import add_export_flags, export_choices, require_quantity_suited, write_volume
from ctstudio.cli.inputs import Inputs, add_settings
from ctstudio.cli.position_flag import add_position
from ctstudio.cli.status import show_status, warn
from ctstudio.cli.trust_outputs import TrustOutputs, add_trust_outputs
from ctstudio.core.scan import Scan
from ctstudio.core.trust_text import full_label
from ctstudio.core.volume import Volume
from ctstudio.io.volume_file import require_savable
from ctstudio.recon.methods import ALL_METHODS, Subject, default_method, reconstruction_steps
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import beam_for
from ctstudio.recon.spectral.settings import Dual


def add_reconstruct(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SCAN [SCAN ...] -o OUTPUT [options]"
    parser.add_argument(
        "scans",
        metavar="SCAN",
        nargs="+",
        type=Path,
        help="projections, a scan.toml or a session; several scans at different energies; or two volumes",
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, help=".npy, .nii, .nii.gz, .nrrd, .mha or .tif; no ending for DICOM"
    )
    parser.add_argument(
        "--method",
        choices=ALL_METHODS,
        help="by default polyquant; fbp if the beam is unknown; dira for two scans, and one-step for more",
    )
    add_position(parser)
    add_export_flags(parser)
    add_dual_outputs(parser)
    add_trust_outputs(parser)
    add_settings(parser, without=["uncertainty"])


def reconstruct(options: Namespace) -> None:
    require_savable(options.output, choices := export_choices(options))
    trust_outputs, inputs = TrustOutputs(options), Inputs(options.scans, options)
    inputs.typed |= trust_outputs.typed_settings
    chosen = ALL_METHODS.get(options.method or (inputs.saved.recipe.method if inputs.saved else ""))
    subject = inputs.subject(chosen)
    for path in filter(None, (options.output, options.report, *trust_outputs.paths)):
        inputs.require_not_overwritten(path)
    started_s, settings = time.monotonic(), inputs.settings(chosen or default_method(subject))
    outputs = DualOutputs(options, isinstance(settings, Dual), inputs.rois)
    trust_outputs.require_possible(settings, is_of_one_scan=isinstance(subject, Scan))
    require_quantity_suited(choices, settings.quantity, has_beam=_gives_densities(subject, settings))
    inputs.warn_of_unused([settings])
    if inputs.count > 1 and isinstance(subject, Scan):
        print(f"Of the session's {inputs.count} scans, this takes {subject.name}.")
    if settings.as_stated and "as_stated" not in inputs.typed:
        print("The session takes the scan as stated, so nothing is estimated. --no-as-stated changes that.")
    volume, _ = follow(subject, settings)
    if volume.estimates:
        print(f"\n{in_columns(estimates_listing(volume.estimates))}\n")
    write_volume(volume, options.output, choices)
    for text in (*outputs.write(volume, choices), *trust_outputs.write(volume, subject, inputs.saved, choices)):
        warn(text)
    print(f"Wrote {options.output}: {full_label(volume)}, {volume.grid}, in {time.monotonic() - started_s:.1f} s.")


def _gives_densities(subject: Subject, settings: Settings) -> bool:
    return not isinstance(subject, Scan) or beam_for(subject, settings) is not None


def follow(scan: Subject, settings: Settings, *, is_quiet: bool = False) -> tuple[Volume, int]:
    """Reconstruct, saying each note and warning once. Also returns the epochs."""
    said: set[str] = set()
    for progress in reconstruction_steps(scan, settings):
        show_status("")
        for say, messages in ((print, () if is_quiet else progress.notes), (warn, progress.warnings)):
            for message in messages:
                if message not in said:
                    say(message)
                    said.add(message)
        show_status(f"{progress.fraction:4.0%}  {progress.stage}")
    show_status("")
    assert progress.volume, "a method ends on its result"
    return progress.volume(), progress.epoch
