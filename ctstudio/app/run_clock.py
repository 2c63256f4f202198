"""The time that a run has left: from its plan at first, and from its own pace as that becomes known."""

from ctstudio.common.compilation import COMPILER, CompilerWatch
from ctstudio.recon.first_run import compile_s
from ctstudio.recon.plan import Plan
from ctstudio.recon.preparation import PREPARATION_STAGES, READINGS_STAGE, SCATTER_STAGE
from ctstudio.recon.progress import Progress
from ctstudio.recon.uncertainty.steps import LAST_FRACTIONS, UNCERTAINTY_STAGE

ENOUGH_TO_JUDGE = 0.03  # of the progress bar, before the pace tells the time left
EPOCHS_TO_JUDGE = 3  # until then, the solver's share done is only a guess
SCATTER_TO_JUDGE = 0.4  # of the transport, from which on its pace is steady
LEAST_LEFT = 0.25  # of the time left at the last step, however long the next one takes
TIMED_S = 2.0  # of epochs, which then tell the computer's speed


class RunClock:
    """Follows the steps of one run. Time that went into compiling says nothing of its pace, and is left out.

    `plan` has the times that are expected on this computer, and may be given late or never.
    """

    def __init__(self, *, has_epochs: bool, compiler: CompilerWatch = COMPILER) -> None:
        self.plan: Plan | None = None
        self._has_epochs, self._compiler = has_epochs, compiler
        self._slowness = 1.0
        self.restart()

    def restart(self) -> None:
        """Forget the steps so far, as the run begins or begins again."""
        self._stage, self._fraction, self._epochs_done = READINGS_STAGE, 0.0, 0
        self._work_s, self._starts = 0.0, dict[str, tuple[float, float, int]]()
        self._compiled_before_s = self._compiler.seconds
        self._compile_s = self._slowness * compile_s(self.plan) if self.plan else 0.0  # a run before may have compiled
        self.epoch_s: float | None = None

    def expect(self, plan: Plan, slowness: float) -> None:
        """Take the run's plan, and this computer's times over those of the reference machine."""
        self.plan, self._slowness, self._compile_s = plan.slowed(slowness), slowness, slowness * compile_s(plan)

    @property
    def shown_slowness(self) -> float | None:
        """This computer's times over those of the reference machine, as the epochs have shown them."""
        if not (self.plan and self.plan.epoch_s and self.epoch_s):
            return None
        return self._slowness * self.epoch_s / self.plan.epoch_s if self.epoch_s * self._epochs_done > TIMED_S else None

    def note(self, seconds: float, step: Progress) -> None:
        """Take a step, and the time since the run began."""
        self._work_s = seconds - self._compiled_s
        self._stage, self._fraction = step.stage, step.fraction
        self._starts.setdefault(_phase(step.stage, step.epoch), (self._work_s, step.fraction, max(step.epoch - 1, 0)))
        if step.nll is not None and step.stage != UNCERTAINTY_STAGE:
            started_s, _, before = self._starts["epochs"]
            self._epochs_done = step.epoch - before
            self.epoch_s = (self._work_s - started_s) / max(self._epochs_done, 1)

    def seconds_left(self) -> float | None:
        """As of the last step, or None while nothing tells."""
        if self._stage == UNCERTAINTY_STAGE:
            done = (self._fraction - LAST_FRACTIONS[0]) / (LAST_FRACTIONS[1] - LAST_FRACTIONS[0])
            return self.plan.bounding_s * (1 - done) if self.plan else None
        bounding_s = self.plan.bounding_s if self.plan else 0.0
        if (paced_s := self._left_at_own_pace()) is not None:
            return paced_s + bounding_s
        if self.plan is None:
            return None
        compiling_s = 0.0 if self._epochs_done else max(self._compile_s - self._compiled_s, 0)
        return self._left_of(self.plan) + bounding_s + compiling_s

    @staticmethod
    def counted_down(left_s: float, since_s: float) -> float:
        """The time left, a while after the step that gave `left_s`."""
        return max(left_s - since_s, LEAST_LEFT * left_s)

    @property
    def _compiled_s(self) -> float:
        return self._compiler.seconds - self._compiled_before_s

    def _spent_s(self, phase: str) -> float:
        return self._work_s - self._starts[phase][0]

    def _left_at_own_pace(self) -> float | None:
        phase = "epochs" if self._has_epochs else "method"
        if phase not in self._starts or (self._has_epochs and self._epochs_done < EPOCHS_TO_JUDGE):
            return None
        done = self._fraction - self._starts[phase][1]
        is_enough = done >= ENOUGH_TO_JUDGE or (done > 0 and self._has_epochs)
        return (1 - self._fraction) * self._spent_s(phase) / done if is_enough else None

    def _left_of(self, plan: Plan) -> float:
        epochs_s = plan.epochs * (self.epoch_s or plan.epoch_s)
        if "epochs" in self._starts:
            return max(epochs_s - self._spent_s("epochs"), 0)
        if "method" in self._starts:
            return max(plan.setup_s - self._spent_s("method"), 0) + epochs_s
        method_s = plan.setup_s + epochs_s
        if self._stage != SCATTER_STAGE:
            return (plan.checks_s + plan.scatter_s if self._stage == READINGS_STAGE else plan.checks_s / 2) + method_s
        first, last = PREPARATION_STAGES[SCATTER_STAGE]
        done = min((self._fraction - first) / (last - first), 1)
        whole_s = self._spent_s(SCATTER_STAGE) / done if done >= SCATTER_TO_JUDGE else plan.scatter_s
        return whole_s * (1 - done) + plan.checks_s / 2 + method_s


def _phase(stage: str, epoch: int) -> str:
    return stage if stage in PREPARATION_STAGES else "epochs" if epoch else "method"
