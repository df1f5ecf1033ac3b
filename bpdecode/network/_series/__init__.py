"""The corrections. In: a vacuum and a table. Out: the values of its loops, their sum, and how far to trust it."""

from bpdecode.network._series._contract import Contraction, all_vacua, around_all, contract, wants_all_of
from bpdecode.network._series._diagnosis import (
    EXACT,
    LOOP_FREE,
    NOISE,
    NOTABLE,
    UNMEASURED,
    ConvergenceWarning,
    LoopDecay,
    Tail,
    beside_light_cone,
    expecting_rivals,
    measure_decay,
    report,
    settled_tail,
)
from bpdecode.network._series._estimate import (
    Ahead,
    are_rings,
    beyond_rings,
    estimate_tail,
    looked_ahead,
    seen_from_ahead,
    series_error,
    vanishing_tail,
)
from bpdecode.network._series._expansion import Expanded, Request, checked_request, expand, expand_ahead
from bpdecode.network._series._pairwise import Batch, TooWideError, too_wide
from bpdecode.network._series._spins import MAX_REGION_SPINS, SpinRoom, factor_fields, spin_room, sum_regions
from bpdecode.network._series._sums import CANCELLED, PartialSums, highest_weight, series_terms, sum_by_weight
from bpdecode.network._series._values import (
    Corners,
    Openings,
    corner_values,
    excited_corners,
    loop_values,
    openings,
    products,
    region_bonds,
    region_corners,
    region_tensors,
    region_values,
    row_products,
)
