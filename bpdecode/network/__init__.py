"""The contraction engine. It knows nothing of codes.

`propagate` finds a vacuum: a fixed point of belief propagation on a `TensorNetwork`. `contract` goes on to correct
its log Z with the loops of the network's graph, which a `LoopTable` lists once for all networks on that graph.
`expectation`, `gradient` and their relatives in `_observables` are derivatives of the same sums.
"""

from bpdecode.network._contract import Contraction, contract
from bpdecode.network._diagnosis import ConvergenceWarning
from bpdecode.network._network import TensorNetwork
from bpdecode.network._observables import (
    Expectation,
    Gradient,
    OpenContraction,
    TensorNetworkState,
    contract_open,
    correlation,
    expectation,
    gradient,
)
from bpdecode.network._propagation import propagate
from bpdecode.network._table import LoopTable
from bpdecode.network._tensors import CopyTensor, ParityTensor
from bpdecode.network._vacuum import DegenerateVacuumError, Vacuum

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
