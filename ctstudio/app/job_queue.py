"""Jobs that wait their turn: one at a time on this computer, and one for each worker of a cluster."""

import threading
import traceback
from collections.abc import Collection
from dataclasses import replace

from ctstudio.app.document import Result
from ctstudio.app.jobs import Job, JobState, Suspended
from ctstudio.common.threads import yield_to_others


class JobQueue:
    """The runs that are waiting or under way.

    A paused job holds up those behind it. The last run's solver is kept until the next run starts.
    While the queue `is_guarded`, a job whose turn has come is only `due`, until its guard calls `start`.
    """

    def __init__(self) -> None:
        self.jobs: tuple[Job, ...] = ()  # until `take_ended` hands them over
        self.is_guarded = False
        self._lock = threading.RLock()
        self._threads: dict[Job, threading.Thread] = {}
        self._suspended: Suspended | None = None
        self._made_truths: list[Result] = []  # for the jobs that were queued before these were handed over

    @property
    def current(self) -> Job | None:
        return next((job for job in self.jobs if not job.state.has_ended), None)

    @property
    def due(self) -> list[Job]:
        """The waiting jobs for which there is room now."""
        with self._lock:
            taken = list(self._threads)
            for job in self.jobs:
                beside = sum(other.cluster is job.cluster for other in taken)
                if job.state.status == "waiting" and beside < (job.cluster.slots if job.cluster else 1):
                    taken.append(job)
            return taken[len(self._threads) :]

    @property
    def holds_memory(self) -> bool:
        """Whether a run's memory will be freed before the next one starts."""
        return bool(self.current or self._threads or self._suspended)

    def can_go_on(self, key: str) -> bool:
        """Whether that result could be continued from where it stopped."""
        suspended = self._suspended
        return bool(suspended and suspended.key == key and not self.current)

    def add(self, job: Job) -> None:
        with self._lock:
            self.jobs += (job,)
            self._start_unless_guarded()

    def start(self, jobs: Collection[Job]) -> None:
        """Start those of them that are still due."""
        with self._lock:
            for job in (job for job in self.due if job in jobs):
                job.state = replace(job.state, status="running")
                if self._suspended and not job.continues(self._suspended):
                    self._suspended = None
                arguments = job, self._made_truths
                self._threads[job] = threading.Thread(
                    target=self._work, args=arguments, name="ctstudio-job", daemon=True
                )
                self._threads[job].start()

    def toggle_pause(self) -> None:
        """Hold the runs in hand at their next steps, or let them go on."""
        with self._lock:
            in_hand = [*self._threads, *self.due]
            is_held = any(job.is_paused for job in in_hand)
            for job in in_hand:
                job.hold(not is_held)

    def cancel(self, job: Job) -> None:
        """A running job stops at its next step, and keeps its image."""
        with self._lock:
            job.cancel()
            if job.state.status == "waiting":
                job.state = JobState(status="cancelled")

    def cancel_all(self) -> None:
        for job in reversed(self.jobs):
            self.cancel(job)

    def abandon_all(self) -> None:
        """Cancel all jobs, and never hand them over. One that is still in its last step holds up any new one."""
        with self._lock:
            self.cancel_all()
            self.jobs, self._suspended, self._made_truths = (), None, []

    def take_ended(self) -> list[Job]:
        with self._lock:
            ended = [job for job in self.jobs if job.state.has_ended]
            self.jobs = tuple(job for job in self.jobs if job not in ended)
            if not self.jobs:
                self._made_truths = []
            return ended

    def wait(self, jobs: Collection[Job] | None = None) -> None:
        """Until none is running; or none of those."""
        while True:
            with self._lock:
                thread = next((one for job, one in self._threads.items() if jobs is None or job in jobs), None)
            if thread is None:
                return
            thread.join()

    def _start_unless_guarded(self) -> None:
        if not self.is_guarded:
            self.start(self.jobs)

    def _work(self, job: Job, made_truths: list[Result]) -> None:
        yield_to_others()
        try:
            state, suspended = job.run(self._take_suspended(job), made_truths)
        except Exception as error:  # whatever it is, the jobs behind it must run
            traceback.clear_frames(error.__traceback__)  # which hold the solver's memory
            state, suspended = job.failed(error), None
        with self._lock:
            job.state = state
            if suspended and job in self.jobs:
                self._suspended = suspended
            del self._threads[job], suspended  # which the next job may need the memory of
            self._start_unless_guarded()

    def _take_suspended(self, job: Job) -> Suspended | None:
        with self._lock:
            if not (self._suspended and job.continues(self._suspended)):
                return None
            suspended, self._suspended = self._suspended, None
            return suspended
