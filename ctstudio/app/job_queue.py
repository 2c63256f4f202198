"""Jobs that wait their turn: one at a time on this computer, and one for each worker of a cluster."""

import threading
from dataclasses import replace

from ctstudio.app.document import Result
from ctstudio.app.jobs import Job, JobState, Suspended
from ctstudio.common.threads import yield_to_others


class JobQueue:
    """The runs that are waiting or under way.

    A paused job holds up those behind it. The last run's solver is kept until the next run starts.
    """

    def __init__(self) -> None:
        self.jobs: tuple[Job, ...] = ()  # until `take_ended` hands them over
        self._lock = threading.Lock()
        self._threads: dict[Job, threading.Thread] = {}
        self._suspended: Suspended | None = None
        self._made_truths: list[Result] = []  # for the jobs that were queued before these were handed over

    @property
    def current(self) -> Job | None:
        return next((job for job in self.jobs if not job.state.has_ended), None)

    @property
    def holds_memory(self) -> bool:
        """Whether a run's memory will be freed before the next one starts."""
        return bool(self.current or self._suspended)

    def can_go_on(self, key: str) -> bool:
        """Whether that result could be continued from where it stopped."""
        suspended = self._suspended
        return bool(suspended and suspended.key == key and not self.current)

    def add(self, job: Job) -> None:
        with self._lock:
            self.jobs += (job,)
            self._start_what_can()

    def toggle_pause(self) -> None:
        """Hold the runs in hand at their next steps, or let them go on."""
        with self._lock:
            is_held = any(job.is_paused for job in self._threads)
            for job in self._threads:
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

    def take_ended(self) -> list[Job]:
        with self._lock:
            ended = [job for job in self.jobs if job.state.has_ended]
            self.jobs = tuple(job for job in self.jobs if job not in ended)
            if not self.jobs:
                self._made_truths = []
            return ended

    def wait(self) -> None:
        while True:
            with self._lock:
                thread = next(iter(self._threads.values()), None)
            if thread is None:
                return
            thread.join()

    def _start_what_can(self) -> None:
        for job in self.jobs:
            beside = sum(other.cluster is job.cluster for other in self._threads)
            if job.state.status == "waiting" and beside < (job.cluster.slots if job.cluster else 1):
                job.state = replace(job.state, status="running")
                if self._suspended and not job.continues(self._suspended):
                    self._suspended = None
                self._threads[job] = threading.Thread(target=self._work, args=(job,), name="ctstudio-job")
                self._threads[job].start()

    def _work(self, job: Job) -> None:
        yield_to_others()
        try:
            state, suspended = job.run(self._take_suspended(job), self._made_truths)
        except Exception as error:  # whatever it is, the jobs behind it must run
            state, suspended = replace(job.state, status="failed", error=error), None
        with self._lock:
            job.state, self._suspended = state, suspended or self._suspended
            del self._threads[job], suspended  # which the next job may need the memory of
            self._start_what_can()

    def _take_suspended(self, job: Job) -> Suspended | None:
        with self._lock:
            if not (self._suspended and job.continues(self._suspended)):
                return None
            suspended, self._suspended = self._suspended, None
            return suspended
