"""One series in a running study: what is counted, and what to run next.

Replicas are counted strictly in order, and each is steered by a fixed number of earlier ones. A seed therefore fixes
the result, whatever the workers and the interruptions.
"""

import dataclasses
import math

from bpdecode.studies._rare._estimate import FailureRateEstimate, estimate
from bpdecode.studies._rare._pilot import Plan
from bpdecode.studies._rare._replica import Order, Replica
from bpdecode.studies._rare._series import Series
from bpdecode.studies._rare._splitting import COPIES
from bpdecode.studies._rare._tally import PointTally, Tally

_REPLICAS_A_DOUBLING = 8
_MAX_DOUBLINGS = 6
_MAX_FAULTS = 2**20
_STEERING_REPLICAS = 32
_LEAST_REPLICAS = 4
_MOST_LUCK = 10


@dataclasses.dataclass
class State:
    """All that resuming needs.

    Attributes:
        tally: The sums of the replicas so far.
        plan: None until the pilot is done.
        steering: The rate of each level, as it stood after 0, 1, 2, ... replicas.
    """

    tally: Tally
    plan: Plan | None = None
    steering: list[list[float]] = dataclasses.field(default_factory=list)


class Account:
    """Runs one series until each point's interval is within `relative_error`."""

    def __init__(self, series: Series, earlier: State | None, relative_error: float, *, samples_common: bool) -> None:
        self.series, self._relative_error, self._samples_common = series, relative_error, samples_common
        self.state = earlier or State(Tally([], [PointTally() for _ in series.tasks]))
        self.seconds = 0.0  # in this run
        self.timed_out = False
        self.replicas: list[Replica] | None = None  # with their errors, if a list is put here
        self._handed_out = self.state.tally.replicas
        self._early: dict[int, Replica] = {}
        self._review()

    @property
    def done(self) -> bool:
        return self.state.plan is not None and self.points_done == len(self._errors)

    @property
    def points_done(self) -> int:
        enough = self.state.tally.replicas >= _LEAST_REPLICAS
        return sum(enough and error <= self._relative_error for error in self._errors)

    def seconds_left(self) -> float:
        """Of one worker; infinite where it is not known."""
        shortfall = (math.log1p(max(self._errors, default=0)) / math.log1p(self._relative_error)) ** 2
        return (
            0 if self.done else self.state.tally.seconds * max(shortfall - 1, 0) if shortfall < math.inf else math.inf
        )

    def next_order(self, seconds: float) -> Order | None:
        """The next replica, unless it must wait for earlier ones or would take longer than this."""
        state, number = self.state, self._handed_out
        guides = min(number // 2, _STEERING_REPLICAS)
        if state.plan is None or self.done or self.timed_out or guides >= len(state.steering):
            return None
        size = state.plan.size << min(number // _REPLICAS_A_DOUBLING, _MAX_DOUBLINGS)
        size = max(min(size, int(_MAX_FAULTS / COPIES / (state.plan.mean_faults + 16))), state.plan.size)
        # A replica that is cut off is more often a heavy one, so none is begun that is not expected to end.
        if state.tally.size and state.tally.seconds * size / state.tally.size > seconds:
            return None
        self._handed_out += 1
        return Order(number, size, state.steering[guides], self._samples_common, self.replicas is not None)

    def add_plan(self, plan: Plan) -> None:
        """Takes in the pilot's result."""
        tally = dataclasses.replace(self.state.tally, levels=[0.0] * len(plan.levels))
        self.state = State(tally, plan, [plan.rates])
        self.seconds += plan.seconds
        self._review()

    def add(self, number: int, replica: Replica) -> None:
        """Counts a replica once all before it are counted."""
        self._early[number] = replica
        self.seconds += replica.tally.seconds
        while self.state.plan and not self.done and self.state.tally.replicas in self._early:
            plan, steering = self.state.plan, self.state.steering
            replica = self._early.pop(self.state.tally.replicas)
            tally = self.state.tally + replica.tally
            if self.replicas is not None:
                self.replicas.append(replica)
            if tally.replicas <= _STEERING_REPLICAS:
                steering = [*steering, _pooled_rates(plan, tally)]
            self.state = State(tally, plan, steering)  # in one step, so that Ctrl-C finds it whole
            self._review()

    def _review(self) -> None:
        plan, tasks = self.state.plan, self.series.tasks
        first = 0 if self._samples_common or plan is None else plan.first_rare
        reviews = [estimate(tasks[point], point, plan, self.state.tally) for point in range(first, len(tasks))]
        self.estimates: list[FailureRateEstimate] = [result for result, _ in reviews]
        self._errors = [error for _, error in reviews]


def _pooled_rates(plan: Plan, tally: Tally) -> list[float]:
    """The pilot counts as half a replica, but for less where it is far above them: it may have met one lucky family."""
    say = plan.size / 2
    return [
        (total + say * min(rate, _MOST_LUCK * total / tally.size or rate)) / (tally.size + say)
        for total, rate in zip(tally.levels, plan.rates, strict=True)
    ]
