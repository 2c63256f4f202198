"""A saved session, for scripts and the command line."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from ctstudio.analysis.roi import Roi
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan
from ctstudio.app.presenters.fit_view import with_settings
from ctstudio.app.storage.session_file import CHANGED_SCAN, OpenedSession, load_session
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.recon.settings import Settings


@dataclass(frozen=True, eq=False)
class SavedSession:
    """`scan` and `settings` raise `InputError` where the window would refuse to reconstruct."""

    _path: Path
    _opened: OpenedSession

    @property
    def scan(self) -> Scan:
        """With the session's geometry, binning, spectrum and grid."""
        return self._edited(self._recipe)

    @property
    def scans(self) -> tuple[Scan, Scan]:
        """Both of a dual-energy session."""
        if self._recipe.partner is None:
            raise InputError("holds one scan, and two are needed", file=self._path)
        first, second = replace(self._recipe, method="").sides()
        return self._edited(first), self._edited(second)

    def _edited(self, recipe: Recipe) -> Scan:
        with error_context(file=self._path):
            scan = recipe.scan(self._loaded(recipe).scan)
        return replace(scan, files=(self._path, *scan.files))

    def _loaded(self, recipe: Recipe) -> LoadedScan:
        loaded = next((one for one in self._opened.scans if one.source == recipe.source), None)
        with error_context(file=self._path):
            if loaded is None:
                raise InputError(f"cannot be opened ({self._opened.scan_error}); locate it in the window", field="scan")
            if self._opened.has_scan_changed:
                raise InputError(f"{CHANGED_SCAN} Check it in the window, and save it again.", field="scan")
        return loaded

    @property
    def settings(self) -> Settings:
        with error_context(file=self._path):
            return self._recipe.make_settings()

    @property
    def volumes(self) -> tuple[Volume, ...]:
        """The results, oldest first, and then the imported volumes."""
        document = self._opened.document
        return *(result.volume for result in document.runs), *(one.volume for one in document.imports)

    @property
    def regions(self) -> tuple[Roi, ...]:
        """The regions that were drawn in the window, each with its `name` and its reference values."""
        return self._opened.document.rois

    @property
    def _rois(self) -> tuple[Roi, ...]:
        return self._opened.document.rois

    def _overridden(self, method: str, typed: dict[str, str]) -> Settings:
        """The settings with flags on top, as if those had been typed in the window."""
        in_a_unit = {name: typed[name] for name in ("quantity", "energy_kev") if name in typed}
        # A calibration on the command line makes a beam known that the session lacked.
        recipe = replace(self._recipe, method=method, beam=replace(self._recipe.beam, source="tube"))
        with error_context(file=self._path):
            return with_settings(recipe, **in_a_unit).make_settings(**typed)

    @property
    def _recipe(self) -> Recipe:
        if self._opened.document.recipe is None:
            raise InputError("holds imported volumes, and no scan", file=self._path)
        return self._opened.document.recipe


def open_session(path: str | PathLike[str]) -> SavedSession:
    """Read a .ctstudio file that the window saved."""
    return SavedSession(Path(path), load_session(Path(path)))
