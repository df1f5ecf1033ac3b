"""How hard each preset works. Costs are in nats. Kernels take these as data, so all presets share one compile."""

from typing import NamedTuple

from bpdecode.decoding._search import FirstPassEffort, SearchEffort
from bpdecode.decoding._sums import SumEffort, TransferEffort


class Effort(NamedTuple):
    """Each stage's own settings."""

    first_pass: FirstPassEffort
    search: SearchEffort
    sums: SumEffort
    transfer: TransferEffort


PRESETS = {
    "fast": Effort(
        FirstPassEffort(rival=4.0, surprise=3.0, distrust=5.0),
        SearchEffort(quick_runs=2, quick_lag=10.0, ensembles=1, votes=3, far_runs=4, columns_a_row=3.5, moves=32),
        SumEffort(within=3.0, rivals=4, breadth=6.0, region=6, coupling=1e-3, bridges=0),
        TransferEffort(states=0, tolerance=0.3, close_call=1.0),
    ),
    "default": Effort(
        FirstPassEffort(rival=6.0, surprise=1.5, distrust=3.5),
        SearchEffort(quick_runs=4, quick_lag=2.0, ensembles=16, votes=10, far_runs=48, columns_a_row=3.5, moves=32),
        SumEffort(within=4.5, rivals=4, breadth=12.0, region=8, coupling=2e-5, bridges=12),
        TransferEffort(states=256, tolerance=0.3, close_call=1.0),
    ),
    "thorough": Effort(
        FirstPassEffort(rival=9.0, surprise=0.0, distrust=3.5),
        SearchEffort(quick_runs=0, quick_lag=2.0, ensembles=64, votes=32, far_runs=192, columns_a_row=5.0, moves=64),
        SumEffort(within=8.0, rivals=8, breadth=24.0, region=11, coupling=2e-6, bridges=24),
        TransferEffort(states=1024, tolerance=0.1, close_call=3.0),
    ),
}
