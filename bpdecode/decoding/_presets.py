"""Each preset's rungs. Kernels take their settings as data, so all presets share one compile."""

import math
from typing import NamedTuple

from bpdecode.decoding._rungs import FamilyPass, FamilySearch, FamilySum, Settings, Top
from bpdecode.decoding._search import FirstPassEffort, SearchEffort
from bpdecode.decoding._sums import SumEffort, TransferEffort


class Preset(NamedTuple):
    """The top rung, and the lower ones of each kind of call."""

    top: Top
    hard: tuple[Settings, ...] = ()
    soft: tuple[Settings, ...] = ()
    small: tuple[Settings, ...] = ()  # for a hard call in a small model, whose other detectors can shift a gap less


_SHORT, _SEARCH = FamilySum(), Top().search
_FEW_RUNS = FamilySum(
    sweeps=3,
    other_sweeps=3,
    search=_SHORT.search._replace(quick_runs=3, quick_lag=math.inf, far_runs=0),
    sums=_SHORT.sums._replace(breadth=3.0, region=3),
    margin=16.0,
    among_many=16.0,
)
_FAST = (
    FamilyPass(3, FirstPassEffort(8.0, 8.0, 1.5, 3.5)),
    FamilySearch(4, 2, _SHORT.first_pass, _SHORT.search._replace(ensembles=2), 4.0, 0.0),
)
_CAREFUL = (
    FamilyPass(3, FirstPassEffort(15.0, 18.0, -0.5, 3.5)),
    FamilySearch(4, 4, FirstPassEffort(12.0, 14.0, 0.5, 3.5), _SEARCH._replace(ensembles=2, votes=12), 11.0, 7.0),
)
PRESETS = {
    "fast": Preset(
        top=Top(4, _SHORT.first_pass, _SHORT.search, _SHORT.sums, TransferEffort(0, 0.3, 1.0)),
        hard=_FAST,
        soft=(_FEW_RUNS._replace(search=_FEW_RUNS.search._replace(quick_runs=1), margin=6.0, among_many=12.0),),
        small=_FAST,
    ),
    "default": Preset(
        top=Top(),
        hard=(FamilyPass(), FamilySearch()),
        soft=(_FEW_RUNS, FamilySum()),
        small=(
            FamilyPass(3, FirstPassEffort(9.5, 9.5, 1.5, 3.5)),
            FamilySearch(
                3, 2, FirstPassEffort(8.0, 6.0, 1.5, 3.5), _SEARCH._replace(quick_runs=2, ensembles=1, votes=3), 5.0
            ),
        ),
    ),
    "thorough": Preset(
        top=Top(
            first_pass=FirstPassEffort(plausible=7.0, rival=9.0, surprise=0.0, distrust=3.5),
            search=SearchEffort(
                quick_runs=0, quick_lag=2.0, ensembles=64, votes=32, far_runs=192, columns_a_row=5.0, moves=64
            ),
            sums=SumEffort(
                within=8.0, rivals=8, breadth=24.0, region=11, coupling=2e-6, bridges=24, visits=1024, far=4.0
            ),
            transfer=TransferEffort(states=1024, tolerance=0.1, close_call=3.0),
        ),
        hard=_CAREFUL,
        soft=(FamilySum(4, 4, Top().first_pass, _SEARCH, Top().sums, 20.0, 0.0),),
        small=_CAREFUL,
    ),
}
