"""The contraction engine. It knows nothing of codes.

`propagate` finds a vacuum: a fixed point of belief propagation on a `TensorNetwork`. `contract` goes on to correct
its log Z with the loops of the network's graph, which a `LoopTable` lists once for all networks on that graph.
`expectation`, `gradient` and their relatives are derivatives of the same sums.

The folders are those steps, and each takes only from the ones before it: `_core`, `_bp` and `_loops`, `_series`,
`_observables`, and `_states`. `_batches` runs many networks on one graph, for the decoder.

What is imported here but left out of `__all__` is for the other packages, which build networks in bulk.
"""

from bpdecode.network._batches import BinaryBatch, SpinBatch
from bpdecode.network._bp import DegenerateVacuumError, Vacuum, propagate
from bpdecode.network._core import (
    COPY,
    PARITY,
    CopyTensor,
    Graph,
    Layout,
    ParityTensor,
    Reals,
    TensorNetwork,
    finite_array,
    real_number,
    wire,
)
from bpdecode.network._loops import LoopTable
from bpdecode.network._observables import (
    Expectation,
    Gradient,
    OpenContraction,
    contract_open,
    correlation,
    expectation,
    gradient,
)
from bpdecode.network._series import Contraction, ConvergenceWarning, contract, expecting_rivals, series_error
from bpdecode.network._states import TensorNetworkState

__all__ = [
    "Contraction",
    "ConvergenceWarning",
    "CopyTensor",
    "DegenerateVacuumError",
    "Expectation",
    "Gradient",
    "LoopTable",
    "OpenContraction",
    "ParityTensor",
    "TensorNetwork",
    "TensorNetworkState",
    "Vacuum",
    "contract",
    "contract_open",
    "correlation",
    "expectation",
    "gradient",
    "propagate",
]
