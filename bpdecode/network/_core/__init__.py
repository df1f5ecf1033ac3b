"""What a network is: its tensors, its graph, and where both lie in flat arrays."""

from bpdecode.network._core._arrays import Flags, Ints, Items, Numbers, Reals, sums_by
from bpdecode.network._core._graph import Graph
from bpdecode.network._core._implicit import Implicit
from bpdecode.network._core._layout import COPY, DENSE, PARITY, Layout, facing, wire
from bpdecode.network._core._network import (
    MAX_DENSE_ENTRIES,
    TensorLike,
    TensorNetwork,
    check_bonds,
    checked_arrays,
    graph_arrays,
    kind_of,
    require_network,
)
from bpdecode.network._core._options import Defaults, known_expansion, real_number
from bpdecode.network._core._ranges import add_scaled, dot, set_scaled
from bpdecode.network._core._tensors import (
    CopyTensor,
    ParityTensor,
    Tensor,
    checked_tensor,
    finite_array,
    leg_masks,
    shape_of,
    stored_entries,
    traced,
    without_traces,
)
from bpdecode.network._core._workers import in_chunks, stoppable, sum_of_chunks
