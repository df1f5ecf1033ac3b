"""Many networks on one graph of binary spins and parity factors, contracted with one table and no Python in between.

`SpinBatch` takes factors with any number of states. `BinaryBatch` takes two-state factors and signed weights, and runs
eight networks at a time. Either gives any one of them as a `TensorNetwork`, on which `contract` repeats the result.
"""

from bpdecode.network._batches._binary import BinaryBatch
from bpdecode.network._batches._spins import SpinBatch
