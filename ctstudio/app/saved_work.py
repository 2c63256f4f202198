"""Using a saved session without the window."""

from dataclasses import dataclass, replace
from pathlib import Path

from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.presenters.fit_view import with_settings
from ctstudio.app.storage.session_file import CHANGED_SCAN, OpenedSession, load_session
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.scan import Scan
from ctstudio.recon.settings import Settings


@dataclass(frozen=True, eq=False)
class SavedWork:
    """A session's file, as scripts and commands read it. Whatever the window would refuse raises `InputError`."""

    path: Path
    opened: OpenedSession

    @classmethod
    def open(cls, path: Path) -> "SavedWork":
        return cls(path, load_session(path))

    @property
    def recipe(self) -> Recipe:
        if self.opened.document.recipe is None:
            raise InputError("holds imported volumes, and no scan", file=self.path)
        return self.opened.document.recipe

    def loaded(self, source: Source) -> LoadedScan:
        """One of the session's scans, as its files give it."""
        loaded = next((one for one in self.opened.scans if one.source == source), None)
        with error_context(file=self.path):
            if loaded is None:
                raise InputError(f"cannot be opened ({self.opened.scan_error}); locate it in the window", field="scan")
            if self.opened.has_scan_changed:
                raise InputError(f"{CHANGED_SCAN} Check it in the window, and save it again.", field="scan")
        return loaded

    def active_scan(self) -> Scan:
        return self._edited(self.recipe.channel)

    def all_scans(self) -> tuple[Scan, ...]:
        if not self.recipe.has_several_scans:
            raise InputError("holds one scan, and two are needed", file=self.path)
        return tuple(map(self._edited, self.recipe.channels))

    def settings(self) -> Settings:
        with error_context(file=self.path):
            return self.recipe.make_settings()

    def settings_with(self, method: str, typed: dict[str, str]) -> Settings:
        """The settings with flags on top, as if those had been typed in the window."""
        in_a_unit = {name: typed[name] for name in ("quantity", "energy_kev") if name in typed}
        # A calibration on the command line makes a beam known that the session lacked.
        recipe = replace(self.recipe, method=method).with_active(beam=replace(self.recipe.beam, source="tube"))
        with error_context(file=self.path):
            return with_settings(recipe, **in_a_unit).make_settings(**typed)

    def _edited(self, channel: ScanInputs) -> Scan:
        with error_context(file=self.path):
            scan = channel.scan(self.loaded(channel.source).scan, self.recipe.grid)
        return replace(scan, files=(self.path, *scan.files))
