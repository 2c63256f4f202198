"""One reconstruction, driven on a worker thread and watched from another."""

import threading
import time
from dataclasses import dataclass, replace

from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.reconstruction.methods import reconstruction_steps
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Settings

PREVIEW_INTERVAL_S = 0.3
PREVIEW_SHARE = 0.1  # of the run's time, at most


@dataclass(frozen=True)
class RunState:
    """Replaced whole at each step, so that a watcher needs no lock."""

    progress: Progress
    epochs: tuple[Progress, ...] = ()  # the step that ended each
    preview: Volume | None = None


class Run:
    def __init__(self, scan: Scan, settings: Settings) -> None:
        self._scan, self._settings = scan, settings
        self._cancelled = threading.Event()
        self.state = RunState(Progress(stage="Preparing", fraction=0.0))

    def cancel(self) -> None:
        self._cancelled.set()

    @property
    def is_complete(self) -> bool:
        return self.state.progress.fraction == 1

    def execute(self) -> Volume | None:
        """Return the result or, if cancelled, the image so far, marked as unfinished."""
        preview_due_s = 0.0
        for progress in reconstruction_steps(self._scan, self._settings):
            is_last, preview = progress.fraction == 1 or self._cancelled.is_set(), self.state.preview
            if progress.volume and (is_last or time.monotonic() >= preview_due_s):
                started_s = time.monotonic()
                preview = progress.volume()
                preview_due_s = started_s + max(PREVIEW_INTERVAL_S, (time.monotonic() - started_s) / PREVIEW_SHARE)
            record = replace(progress, volume=None)
            self.state = RunState(record, self.state.epochs + (record,) * (record.nll is not None), preview)
            if is_last:
                break
        if self.is_complete or preview is None:
            return preview
        unfinished = f"Cancelled at '{progress.stage}': this image is unfinished, and its values may be far off."
        return replace(preview, warnings=(unfinished, *preview.warnings))
