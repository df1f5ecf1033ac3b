"""Decoders that spend little on hard shots, and fail on much the same errors as the presets do."""

import numpy as np
import stim
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel
from bpdecode.decoding._pipeline import Ladder
from bpdecode.decoding._presets import PRESETS
from bpdecode.decoding._rungs import Batch, FamilySum, Settings

_FEW_OBSERVABLES = 3


class RoughDecoder:
    """The ladder without its top rung. In a model that has no lower rungs, it is the fast preset."""

    def __init__(self, circuit: stim.Circuit) -> None:
        model, lower = ErrorModel.from_stim_circuit(circuit), PRESETS["default"].hard
        opinions: list[tuple[Settings, ...]] = [(lower[0], FamilySum(other_sweeps=3))]
        # Among many classes, a short search's own mistakes far outnumber the real failures. Two seldom share one.
        if circuit.num_observables > _FEW_OBSERVABLES:
            opinions.append((*lower, FamilySum(other_sweeps=8)))
        self._ladders = [Ladder(model, PRESETS["fast"]._replace(hard=rungs, small=rungs), 0) for rungs in opinions]

    def fails(self, shots: NDArray[np.uint8], flips: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Where every opinion is wrong. Input is not checked: it must be the circuit's, and bit-packed."""
        failed = np.ones(len(shots), bool)
        for ladder in self._ladders:
            predictions = ladder.run(Batch(shots[failed], None, 1), soft=False).predictions
            failed[failed] = (np.packbits(predictions, axis=1, bitorder="little") != flips[failed]).any(axis=1)
        return failed
