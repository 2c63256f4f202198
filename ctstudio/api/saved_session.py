"""A saved session, for scripts."""

from os import PathLike
from pathlib import Path

from ctstudio.analysis.roi import Roi
from ctstudio.app.saved_work import SavedWork
from ctstudio.common.errors import require_type
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.recon.settings import Settings


class SavedSession:
    """The work that the window saved in a ``.ctstudio`` file. Get one from `open_session`.

    Its results can always be read. Its scans and settings are refused wherever the window would refuse to
    reconstruct, so a script never runs on other inputs than those that were saved.

    Attributes
    ----------
    scan : Scan
        The active scan.
    scans : tuple of Scan
        All the scans of a session that has two or more.
    settings : Settings
        The method with its options.
    volumes : tuple of Volume
        The results and the imported volumes.
    regions : tuple
        The regions of interest.

    Examples
    --------
    >>> import ctstudio as ct
    >>> session = ct.open_session("tests/samples/session-format-1-dual.ctstudio")
    >>> len(session.scans), session.settings.method
    (2, 'one-step')
    >>> list(session.volumes[0].basis_images())
    ['Water', 'Al']
    """

    def __init__(self, work: SavedWork) -> None:
        self._work = work

    @property
    def scan(self) -> Scan:
        """The active scan, with the session's geometry (mm and degrees), binning, spectrum, calibration and grid.

        Raises
        ------
        InputError
            If the session has no scan, if the scan is missing or has changed, or if a typed value is invalid.
        """
        return self._work.active_scan()

    @property
    def scans(self) -> tuple[Scan, ...]:
        """All the scans of one object, in the order in which they were added, each edited as `scan` is.

        Raises
        ------
        InputError
            If the session has fewer than two scans, or for any reason that `scan` gives.
        """
        return self._work.all_scans()

    @property
    def settings(self) -> Settings:
        """The session's method, with its options and materials, as `reconstruct` takes it.

        Raises
        ------
        InputError
            If the session has no scan, or if a typed setting is invalid.
        """
        return self._work.settings()

    @property
    def volumes(self) -> tuple[Volume, ...]:
        """The results, oldest first, and then the imported volumes. Each keeps its `provenance`, if it had one."""
        document = self._work.opened.document
        return *(result.volume for result in document.runs), *(one.volume for one in document.imports)

    @property
    def regions(self) -> tuple[Roi, ...]:
        """The regions that were drawn in the window. Each has a `name`, a `shape` and a `centre_mm` as z, y, x."""
        return self._work.opened.document.rois


def open_session(path: str | PathLike[str]) -> SavedSession:
    """Read a session that the window saved, and look for its scans.

    Parameters
    ----------
    path : path
        A ``.ctstudio`` file, of this release or an earlier one.

    Returns
    -------
    SavedSession
        Its scans, settings, volumes and regions. A scan that is missing raises an error only when it is asked for.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or was written by a later release.

    Examples
    --------
    >>> import ctstudio as ct
    >>> session = ct.open_session("tests/samples/session-format-1.ctstudio")
    >>> session.volumes[0].label
    'CT number at 60 keV (HU)'
    >>> [region.name for region in session.regions]
    ['Liver']
    """
    require_type(path, (str, PathLike), "path", "the path of a session")
    return SavedSession(SavedWork.open(Path(path)))
