"""A recipe as a command, or as Python, that gives the same volume."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.choices import flag
from ctstudio.app.editing.material_rows import set_name
from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.recon.methods import all_options
from ctstudio.recon.settings import DEFAULT_MATERIALS

OUTPUT, BOUND_OUTPUT = "volume.nii.gz", "uncertainty.nii.gz"


def needs_session_file(recipe: Recipe, scans: Mapping[Source, LoadedScan]) -> bool:
    """Whether it holds edits for which there are no flags, or files that a script could not simply name."""
    if recipe.is_dual:
        has_own_materials = bool(recipe.own_mixed_materials())
    else:
        has_own_materials = recipe.gives_densities and bool(not set_name(recipe.materials) or recipe.own_metal())
    has_files = any(all_options()[name].kind == "file" for name in recipe.typed_settings())
    is_edited = bool(recipe.grid) or any(_is_edited(one, scans.get(one.source)) for one in recipe.used_channels)
    return has_own_materials or has_files or is_edited


def _is_edited(channel: ScanInputs, loaded: LoadedScan | None) -> bool:
    edits = channel.patient_position, channel.readings, channel.geometry, channel.reduction, channel.corrections.parts
    if loaded is None or loaded.demo or any(edits):
        return True
    return channel.beam.in_effect() != BeamDraft.of(loaded.scan.beam).in_effect()


def as_command(recipe: Recipe, session_path: Path | None) -> str:
    """`session_path` is where the recipe is saved, if it `needs_session_file`."""
    settings = recipe.make_settings()
    paths = [str(session_path)] if session_path else [channel.source.path for channel in recipe.used_channels]
    words = ["ctstudio", "reconstruct", *paths, "-o", OUTPUT]
    if not session_path:
        typed = recipe.typed_settings() | (
            {} if settings.materials is DEFAULT_MATERIALS else {"materials": str(settings.materials)}
        )
        words += ["--method", settings.method]
        for name, text in typed.items():
            if all_options()[name].kind != "switch":
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
            elif getattr(settings, name) and name != "uncertainty":
                words.append(flag(name))
    if settings.uncertainty:
        words += [flag("uncertainty"), BOUND_OUTPUT]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _is_set(value: object, default: object) -> bool:
    """Tissues that are named on purpose equal the default, but silence the warning about phantoms."""
    return value is not default if default is DEFAULT_MATERIALS else value != default


def as_python(recipe: Recipe, session_path: Path | None) -> str:
    settings = recipe.make_settings()
    if session_path:
        inputs = [
            f"session = ctstudio.open_session({str(session_path)!r})",
            f"scan, settings = session.{'scans' if recipe.is_dual else 'scan'}, session.settings",
        ]
    else:
        values = ((one.name, getattr(settings, one.name), one.default) for one in fields(settings))
        arguments = ", ".join(f"{name}={value!r}" for name, value, default in values if _is_set(value, default))
        inputs = [
            "scan = " + ", ".join(f"ctstudio.open_scan({channel.source.path!r})" for channel in recipe.used_channels),
            f"settings = ctstudio.{type(settings).__name__}({arguments})",
        ]
    ending = ["volume = ctstudio.reconstruct(scan, settings)", f"ctstudio.save_volume(volume, {OUTPUT!r})"]
    if settings.uncertainty:
        ending.append(f"ctstudio.save_volume(volume.uncertainty_map(), {BOUND_OUTPUT!r})")
    return "\n".join(["import ctstudio", "", *inputs, *ending, ""])
