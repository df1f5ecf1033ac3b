"""Decoders that spend little on hard shots, and fail on much the same errors as the presets do."""

import math

import numpy as np
import stim
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, deciding_families, merge
from bpdecode.decoding._matching import matching_graph
from bpdecode.decoding._pipeline import Ladder
from bpdecode.decoding._presets import PRESETS
from bpdecode.decoding._rungs import Batch, FamilyPass, FamilySum, Settings
from bpdecode.decoding._search import FirstPassEffort

_FEW_OBSERVABLES = 3
_NO_SEARCH = FamilyPass(3, FirstPassEffort(plausible=8.0, rival=-math.inf, surprise=math.inf, distrust=math.inf))
_ONE_ENSEMBLE = FamilySum(
    other_sweeps=3,
    search=FamilySum().search._replace(quick_runs=0, ensembles=1, far_runs=0),
    sums=FamilySum().sums._replace(breadth=3.0, region=0),
)


class RoughDecoder:
    """The ladder without its top rung. In a model that has no lower rungs, it is the fast preset."""

    def __init__(self, circuit: stim.Circuit) -> None:
        model, lower = ErrorModel.from_stim_circuit(circuit), PRESETS["default"].hard
        opinions: list[tuple[Settings, ...]] = [(lower[0], FamilySum(other_sweeps=3))]
        # Among many classes, a short search's own mistakes far outnumber the real failures, but several seldom share
        # one. Nor is any right by luck, so the cheapest can clear most shots.
        if circuit.num_observables > _FEW_OBSERVABLES and _has_lower_rungs(model):
            opinions = [(_NO_SEARCH,), (lower[0], _ONE_ENSEMBLE), (*lower, FamilySum(other_sweeps=8))]
        self._ladders = [Ladder(model, PRESETS["fast"]._replace(hard=rungs, small=rungs), 0) for rungs in opinions]

    def fails(self, shots: NDArray[np.uint8], flips: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Where every opinion is wrong. Input is not checked: it must be the circuit's, and bit-packed."""
        failed = np.ones(len(shots), bool)
        for ladder in self._ladders:
            predictions = ladder.run(Batch(shots[failed], None, 1), soft=False).predictions
            failed[failed] = (np.packbits(predictions, axis=1, bitorder="little") != flips[failed]).any(axis=1)
        return failed


def _has_lower_rungs(model: ErrorModel) -> bool:
    """Those of BP on a family, which are all that the opinions differ in."""
    families = deciding_families(model, merge(model))
    return any(family.is_small and not matching_graph(family, model.priors) for family in families)
