"""A recipe as a command, or as Python, that gives the same volume."""

import os
import shlex
import subprocess
from dataclasses import fields
from pathlib import Path

from ctstudio.session.beam_draft import BeamDraft
from ctstudio.session.choices import flag
from ctstudio.session.material_rows import set_name
from ctstudio.session.recipe import Recipe
from ctstudio.session.source import LoadedScan

OUTPUT = "volume.nii.gz"


def needs_session_file(recipe: Recipe, loaded: LoadedScan) -> bool:
    """Whether it holds edits for which there are no flags."""
    has_own_materials = recipe.gives_densities and (not set_name(recipe.materials) or recipe.own_metal())
    has_own_beam = recipe.beam.in_effect() != BeamDraft.of(loaded.scan.beam).in_effect()
    edits = recipe.geometry, recipe.reduction, recipe.grid, recipe.corrections.parts
    return bool(
        loaded.demo or any(edits) or has_own_beam or has_own_materials or "segmentation" in recipe.typed_settings()
    )


def as_command(recipe: Recipe, session_path: Path | None) -> str:
    """`session_path` is where the recipe is saved, if it `needs_session_file`."""
    settings = recipe.make_settings()
    words = ["ctstudio", "reconstruct", str(session_path or recipe.source.path), "-o", OUTPUT]
    if not session_path:
        typed = recipe.typed_settings() | (
            {} if settings.materials == "tissues" else {"materials": str(settings.materials)}
        )
        words += ["--method", settings.method]
        for name, text in typed.items():
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def as_python(recipe: Recipe, session_path: Path | None) -> str:
    settings = recipe.make_settings()
    if session_path:
        inputs = [
            f"session = ctstudio.open_session({str(session_path)!r})",
            "scan, settings = session.scan, session.settings",
        ]
    else:
        values = ((one.name, getattr(settings, one.name), one.default) for one in fields(settings))
        arguments = ", ".join(f"{name}={value!r}" for name, value, default in values if value != default)
        inputs = [
            f"scan = ctstudio.open_scan({recipe.source.path!r})",
            f"settings = ctstudio.{type(settings).__name__}({arguments})",
        ]
    ending = ["volume = ctstudio.reconstruct(scan, settings)", f"ctstudio.save_volume(volume, {OUTPUT!r})", ""]
    return "\n".join(["import ctstudio", "", *inputs, *ending])
