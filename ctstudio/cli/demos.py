"""The command that reconstructs or writes a simulated scan."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ctstudio.app.editing.choices import flag, make_settings
from ctstudio.cli.reconstructing import follow
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import full_label
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.scan_file import save_scan
from ctstudio.recon.methods import ALL_METHODS, default_method
from ctstudio.simulation.demo import CORRECTED, UNCORRECTED, UNCORRECTED_SETTINGS, Comparison, Demo
from ctstudio.simulation.demos import DEMO_TITLES, make_demo


def add_demo(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", default="phantom", choices=DEMO_TITLES)
    parser.add_argument("-o", "--output", type=Path, help="a .png of the result, the truth and the error")
    parser.add_argument("--save-scan", metavar="FOLDER", type=Path, help="only write the scan, as a scan.toml")


def demo(options: Namespace) -> None:
    if options.output:
        if options.output.suffix.lower() != ".png" or options.save_scan:
            raise InputError("must end in .png, and cannot go with --save-scan", field="output", file=options.output)
        require_writable(options.output)
    example = make_demo(options.name)
    if options.save_scan:
        paths = _save_demo(example, options.save_scan)
        flags = ["--method", example.method] if example.method else []
        flags += [word for name, text in example.settings.items() for word in (flag(name), text)]
        hint = f" Reconstruct it with {shlex.join(flags)}." if flags else ""
        print(f"Wrote {(' and ' if len(paths) == 2 else ', ').join(map(str, paths))}.{hint}")
        return
    print(example.scan.name)
    runs: dict[str, dict[str, str]] = {"Reconstruction": {}}
    if example.has_scatter:
        runs = {CORRECTED: {}, UNCORRECTED: UNCORRECTED_SETTINGS}
    volumes = {}
    for title, changes in runs.items():
        if len(runs) > 1:
            print(f"\n{title} (--scatter {changes.get('scatter', 'auto')})")
        volumes[title] = volume = _reconstructed(example, changes)
        comparison = example.compare(volume)
        _print_errors(comparison, volume)
    if options.output:
        from ctstudio.io.picture import save_comparison_picture

        save_comparison_picture(volumes, comparison.truth, options.output)
        print(f"Wrote {options.output}.")


def _reconstructed(example: Demo, changes: dict[str, str]) -> Volume:
    subject = example.scans if len(example.scans) > 1 else example.scan
    method = ALL_METHODS.get(example.method) or default_method(subject)
    return follow(subject, make_settings(method, example.settings | changes))[0]


def _print_errors(comparison: Comparison, volume: Volume) -> None:
    print(f"\n{full_label(volume)}\n{'':20}{'measured':>9}{'truth':>9}{'error':>9}")
    for region in comparison.regions:
        print(f"{region.name:20}{region.measured:9.3f}{region.truth:9.3f}{region.measured - region.truth:+z9.3f}")
    print(f"RMSE over all voxels: {comparison.rmse:.4f}")


def _save_demo(example: Demo, folder: Path) -> list[Path]:
    if len(example.scans) == 1:
        save_scan(example.scan, folder)
        return [folder / "scan.toml"]
    require_writable(folder, as_folder=True)
    count = len(example.scans)
    names = ("low", "high") if count == 2 else [f"scan-{at + 1}" for at in range(count)]
    scans = dict(zip(names, example.scans, strict=True))
    with replacing(folder) as temporary:
        temporary.mkdir()
        for name, scan in scans.items():
            save_scan(scan, temporary / name)
    return [folder / name / "scan.toml" for name in scans]
