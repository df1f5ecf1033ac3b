"""The contraction engine. It knows nothing of codes.

`propagate` finds a vacuum: a fixed point of belief propagation on a `TensorNetwork`. `contract` goes on to correct
its log Z with the loops of the network's graph, which a `LoopTable` lists once for all networks on that graph.
`expectation`, `gradient` and their relatives are derivatives of the same sums.

The folders are those steps, and each takes only from the ones before it: `_core`, `_bp` and `_loops`, `_series`,
`_observables`, and `_states`. `_batches` runs many networks on one graph, for the decoder.

What is imported here but left out of `__all__` is for the other packages, which build networks in bulk.
"""

from bpdecode.network._batches import BinaryBatch, SpinBatch
from bpdecode.network._bp._propagation import propagate
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum
from bpdecode.network._core._arrays import Reals
from bpdecode.network._core._graph import Graph
from bpdecode.network._core._layout import COPY, PARITY, Layout, wire
from bpdecode.network._core._network import TensorNetwork
from bpdecode.network._core._options import real_number
from bpdecode.network._core._tensors import CopyTensor, ParityTensor, finite_array
from bpdecode.network._loops._table import LoopTable
from bpdecode.network._observables import (
    Expectation,
    Gradient,
    OpenContraction,
    contract_open,
    correlation,
    expectation,
    gradient,
)
from bpdecode.network._series._contract import Contraction, contract
from bpdecode.network._series._diagnosis import ConvergenceWarning, expecting_rivals
from bpdecode.network._series._estimate import series_error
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
