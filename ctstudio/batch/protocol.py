"""All that the runs of a batch have in common. It is stored with them, so that no folder mixes two."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.editing.swaps import with_calibration
from ctstudio.app.phantoms import named_phantom_path, own_phantoms_folder
from ctstudio.batch.changes import METHOD, Changes, changed
from ctstudio.batch.checks import Checks
from ctstudio.batch.transfer import transferred
from ctstudio.common.errors import error_context
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.io.tables.sheets import split_sheet
from ctstudio.io.volumes.export_choices import AS_STATED, ExportChoices
from ctstudio.recon.methods import ALL_METHODS


@dataclass(frozen=True)
class GivenCalibration:
    """A `Calibration` as plain values."""

    name: str
    beam: BeamDraft
    corrections: Corrections

    @classmethod
    def of(cls, calibration: Calibration) -> "GivenCalibration":
        return cls(calibration.name, BeamDraft.of(calibration.beam), calibration.corrections)

    def calibration(self) -> Calibration:
        return Calibration(name=self.name, beam=self.beam.beam(), corrections=self.corrections)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The settings, QA and outputs of every run. Without a session's `recipe`, each scan has its own defaults."""

    recipe: Recipe | None = None
    flags: dict[str, str] = field(default_factory=dict)
    implied_flags: dict[str, str] = field(default_factory=dict)  # defaults that have changed since the batch began
    calibrations: tuple[GivenCalibration | None, ...] = ()  # of a run's scans in order, up to the last that has one
    scans_per_run: int | None = None  # where it does not follow from the method or the session
    checks: Checks = field(default_factory=Checks)
    truth: str = ""  # a path
    volume_ending: str = ".nii.gz"
    report_endings: tuple[str, ...] = (".pdf", ".json")
    writes_uncertainty_parts: bool = False
    export: ExportChoices = AS_STATED

    def scans_a_run(self, swept: Changes) -> int:
        if method := (self.flags | dict(swept)).get(METHOD):
            if 1 in ALL_METHODS[method].scan_counts:
                return 1
            return self.scans_per_run or max(len(self.recipe.channels) if self.recipe else 0, 2)
        return self.scans_per_run or (len(self.recipe.used_channels) if self.recipe else 1)

    def files(self, swept: Changes) -> dict[str, Path]:
        """The files that are read again for each run, such as a table of materials, by what names them."""
        texts = (self.recipe.settings if self.recipe else {}) | self.flags | dict(swept)
        named = {text: split_sheet(Path(text))[0] for text in (*texts.values(), self.truth)}
        files = {text: path for text, path in named.items() if os.path.isfile(path)}
        if phantom := self.checks.phantom:  # any of the user's own may be the one that is recognised
            files[phantom] = named_phantom_path(phantom) or own_phantoms_folder()
        return files

    def own_channels(self, count: int) -> tuple[ScanInputs, ...]:
        """The session's channels that apply to a run of `count` scans: the active one, or all."""
        if self.recipe is None:
            return ()
        return self.recipe.channels if count > 1 else (self.recipe.channel,)

    def recipe_for(self, scans: Sequence[LoadedScan], own: Mapping[Source, LoadedScan], swept: Changes) -> Recipe:
        """The recipe of one run. `own` holds those of the session's scans that could be opened."""
        channels, recipes = self.own_channels(len(scans)), []
        for at, loaded in enumerate(scans):
            with error_context(file=loaded.scan.label):
                if self.recipe:
                    found = own.get(channels[at].source)
                    recipe = transferred(self.recipe.with_only(channels[at]), found.scan if found else None, loaded)
                else:
                    recipe = Recipe.of(loaded)
                given = self.calibrations[at] if at < len(self.calibrations) else None
                recipes.append(with_calibration(recipe, loaded.scan, given.calibration()) if given else recipe)
        joined = recipes[0]
        for recipe in recipes[1:]:
            joined = joined.with_channel(recipe.channel)
        return changed(joined, self.implied_flags | self.flags | dict(swept))
