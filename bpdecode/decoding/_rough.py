"""A decoder that spends little on hard shots, and fails on much the same errors as the presets do."""

import numpy as np
import stim
from numpy.typing import NDArray

from bpdecode.decoding._model import ErrorModel
from bpdecode.decoding._pipeline._ladder import Ladder
from bpdecode.decoding._pipeline._runner import Batch
from bpdecode.decoding._presets import PRESETS, Exit, Preset

# The default's own rungs come first, so that a shot that leaves one wrongly fails here too. The last has no margin, so
# every shot leaves by it. With few sweeps, its own mistakes on bicycle codes would far outnumber the real ones.
_RUNGS = *PRESETS["default"].hard, PRESETS["fast"].top._replace(exit=Exit(other_sweeps=10))
_ROUGH = Preset(PRESETS["fast"].top, hard=_RUNGS, small=_RUNGS)


class RoughDecoder:
    """The ladder without its top rung. In a model that has no lower rungs, it is the fast preset."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self._ladder = Ladder(ErrorModel.from_stim_circuit(circuit), _ROUGH, 0)

    def predict(self, shots: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """uint8[shots, observables]. Shots are not checked: they must be the circuit's, bit-packed, in C order."""
        return self._ladder.run(Batch(shots, None, 1), soft=False).predictions
