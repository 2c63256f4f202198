"""What each command does. Notes go to standard output; warnings and progress to standard error."""

import sys
import time
from argparse import Namespace

from ctstudio.calibration.beam import calibrate as calibrate_beam
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.formats.atomic import require_writable
from ctstudio.formats.beam_file import open_calibration, save_calibration
from ctstudio.formats.scan_file import open_scan, save_scan
from ctstudio.formats.volume_file import require_savable, save_volume
from ctstudio.reconstruction.methods import METHODS, all_options, default_method, reconstruction_steps
from ctstudio.reconstruction.settings import Settings
from ctstudio.session.choices import flag, make_settings
from ctstudio.session.descriptions import describe_beam, describe_devices
from ctstudio.session.saved import open_session
from ctstudio.session.storage import is_session_path
from ctstudio.simulation.demos import make_demo


def reconstruct(options: Namespace) -> None:
    if len(options.scans) > 1:
        raise InputError("this version has no dual-energy method; give one scan", file=options.scans[1])
    require_savable(options.output)
    saved = open_session(options.scans[0]) if is_session_path(options.scans[0]) else None
    scan = saved.scan if saved else open_scan(options.scans[0])
    scan.require_not_overwritten(options.output)
    if options.calibration:
        scan = scan.with_calibration(open_calibration(options.calibration))
    chosen = options.method or (saved and saved._recipe.method)
    method = METHODS[chosen] if chosen else default_method(scan)
    typed = {name: text for name in all_options() if (text := getattr(options, name)) is not None}
    unused = [f"{flag(name)} has no effect on {method.method}." for name in typed if name not in method.options()]
    started_s = time.monotonic()
    settings = saved._overridden(method.method, typed) if saved else make_settings(method, typed)
    volume = _run(scan, settings, unused)
    save_volume(volume, options.output)
    print(f"Wrote {options.output}: {volume.label}, {volume.grid}, in {time.monotonic() - started_s:.1f} s.")


def calibrate(options: Namespace) -> None:
    require_writable(options.output)
    scan = open_scan(options.scan)
    scan.require_not_overwritten(options.output)
    beam = calibrate_beam(scan, options.material, density_g_cm3=options.density, kvp=options.kvp)
    save_calibration(beam, options.output)
    assert beam.calibration
    if beam.calibration.voltage == "estimated":
        warn(f"The voltage was estimated, so only {beam.calibration.material} can be trusted. Give --kvp.")
    print(f"{describe_beam(beam)}. Line integrals are fitted to {beam.calibration.rms_residual:.4f} rms.")
    print(f"Wrote {options.output}; use it with 'ctstudio reconstruct --calibration'.")


def demo(options: Namespace) -> None:
    if options.output:
        if options.output.suffix.lower() != ".png" or options.save_scan:
            raise InputError("must end in .png, and cannot go with --save-scan", field="output", file=options.output)
        require_writable(options.output)
    example = make_demo(options.name)
    if options.save_scan:
        save_scan(example.scan, options.save_scan)
        hints = "".join(f" Reconstruct it with {flag(name)} {text}." for name, text in example.settings.items())
        print(f"Wrote {options.save_scan / 'scan.toml'}.{hints}")
        return
    print(example.scan.name)
    volume = _run(example.scan, make_settings(default_method(example.scan), example.settings), [])
    comparison = example.compare(volume)
    print(f"\n{volume.label}\n{'':20}{'measured':>9}{'truth':>9}{'error':>9}")
    for region in comparison.regions:
        print(f"{region.name:20}{region.measured:9.3f}{region.truth:9.3f}{region.measured - region.truth:+z9.3f}")
    print(f"RMSE over all voxels: {comparison.rmse:.4f}")
    if options.output:
        from ctstudio.formats.picture import save_comparison_picture  # Matplotlib is slow to load

        save_comparison_picture(volume, comparison.truth, options.output)
        print(f"Wrote {options.output}.")


def doctor(_: Namespace) -> None:
    print(describe_devices())


def _run(scan: Scan, settings: Settings, warnings: list[str]) -> Volume:
    said: set[str] = set()
    for progress in reconstruction_steps(scan, settings):
        _show_status("")
        for say, messages in ((print, progress.notes), (warn, (*warnings, *progress.warnings))):
            for message in messages:
                if message not in said:
                    say(message)
                    said.add(message)
        _show_status(f"{progress.fraction:4.0%}  {progress.stage}")
    _show_status("")
    assert progress.volume, "a method ends on its result"
    return progress.volume()


def _show_status(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{text:40}\r", end="", file=sys.stderr, flush=bool(text))


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
