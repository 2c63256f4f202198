"""All that the runs of a batch have in common. It is stored with them, so that no folder mixes two."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.editing.swaps import with_calibration
from ctstudio.app.phantoms import named_phantom_path, own_phantoms_folder
from ctstudio.batch.changes import METHOD, Changes, changed
from ctstudio.batch.checks import Checks
from ctstudio.batch.transfer import transferred
from ctstudio.common.errors import error_context
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.recon.methods import DUAL_METHODS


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
    """Without a session's `recipe`, each scan has its own defaults."""

    recipe: Recipe | None = None
    flags: dict[str, str] = field(default_factory=dict)
    calibrations: tuple[GivenCalibration | None, GivenCalibration | None] = (None, None)  # of the first and second scan
    checks: Checks = field(default_factory=Checks)
    truth: str = ""  # a path
    volume_ending: str = ".nii.gz"
    report_endings: tuple[str, ...] = (".pdf", ".json")

    def scans_a_run(self, swept: Changes) -> int:
        if method := (self.flags | dict(swept)).get(METHOD):
            return 2 if method in DUAL_METHODS else 1
        return len(self.recipe.sides()) if self.recipe else 1

    def files(self, swept: Changes) -> dict[str, Path]:
        """The files that are read again for each run, such as a table of materials, by what names them."""
        texts = (self.recipe.settings if self.recipe else {}) | self.flags | dict(swept)
        files = {text: Path(text) for text in (*texts.values(), self.truth) if os.path.isfile(text)}
        if phantom := self.checks.phantom:  # any of the user's own may be the one that is recognised
            files[phantom] = named_phantom_path(phantom) or own_phantoms_folder()
        return files

    def sides(self, count: int) -> list[Recipe]:
        """The session's recipe for each of that many scans, as far as it has them."""
        if self.recipe is None:
            return []
        return replace(self.recipe, method="").sides() if count == 2 else [self.recipe]

    def recipe_for(self, scans: Sequence[LoadedScan], own: Mapping[Source, LoadedScan], swept: Changes) -> Recipe:
        """`own` holds those of the session's scans that could be opened."""
        sides, recipes = self.sides(len(scans)), []
        for at, (loaded, given) in enumerate(zip(scans, self.calibrations, strict=False)):
            with error_context(file=loaded.scan.label):
                recipe = replace(Recipe.of(loaded), partner=None)
                if sides:
                    found = own.get(sides[at].source)
                    recipe = transferred(sides[at], found.scan if found else None, loaded)
                recipes.append(with_calibration(recipe, loaded.scan, given.calibration()) if given else recipe)
        first = replace(recipes[0], method=self.recipe.method) if self.recipe else recipes[0]
        if len(recipes) == 2:
            first = replace(first.with_partner(scans[1]), partner=recipes[1].inputs())
        return changed(first, self.flags | dict(swept))
