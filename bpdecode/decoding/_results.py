"""What the decoder returns and raises."""

import dataclasses

import numpy as np
from numpy.typing import NDArray


class ImpossibleSyndromeError(ValueError):
    """No set of the model's errors gives a shot's detection events.

    Attributes:
        shot: The first such row of the batch; 0 for a single syndrome.
    """

    def __init__(self, shot: int) -> None:
        super().__init__(shot)
        self.shot = shot

    def __str__(self) -> str:
        return f"shot {self.shot} is impossible: no set of the model's errors gives its detection events"


@dataclasses.dataclass(frozen=True, eq=False)
class RankedClasses:
    """The logical classes found for one syndrome, best first.

    Attributes:
        observables: uint8 `[classes, observables]`, the flips that name each class.
        log_z: float64 `[classes]`, log P(syndrome, class).
        probabilities: float64 `[classes]`, P(class | syndrome), normalised over these classes.
        gap: The best class's `log_z` less the next one's; infinite if no other class is possible.
        converged: False if `vacuum="bp"` and BP or its series did not settle for some class, whose `log_z` is then
            rough.
    """

    observables: NDArray[np.uint8]
    log_z: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    gap: float
    converged: bool = True


@dataclasses.dataclass(frozen=True, eq=False)
class SoftBatch:
    """Predictions, with how far each can be trusted.

    Attributes:
        predictions: uint8 `[shots, observables]`, the same as `decode_batch` gives.
        gap: float64 `[shots]`, log of the odds of the predicted class against the next; infinite if there is none.
        flip_probability: float64 `[shots, observables]`, the chance that each observable flipped.
        status: uint8 `[shots]`, 0 if decoded and 1 if impossible. An impossible shot has no predicted flip, a gap of
            0 and flip probabilities of one half. Count it as a failure.
        converged: bool `[shots]`, as for `RankedClasses`. It is all true with the pinned vacuum.
    """

    predictions: NDArray[np.uint8]
    gap: NDArray[np.float64]
    flip_probability: NDArray[np.float64]
    status: NDArray[np.uint8]
    converged: NDArray[np.bool_] = dataclasses.field(default_factory=lambda: np.ones(0, np.bool_))

    def __post_init__(self) -> None:
        if not len(self.converged):
            object.__setattr__(self, "converged", np.ones(len(self.status), np.bool_))
