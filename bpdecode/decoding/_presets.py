"""Each preset's rungs. Kernels take their settings as data, so all presets share one compile."""

import math
from typing import NamedTuple

from bpdecode.decoding._rungs import SHORT_SEARCH, FamilyPass, FamilySearch, FamilySum, Focus, Screen, Settings, Top
from bpdecode.decoding._search import BallEffort, FirstPassEffort, SearchEffort
from bpdecode.decoding._sums import SumEffort, TransferEffort


class Preset(NamedTuple):
    """The top rung, and the lower ones of each kind of call."""

    top: Top
    screen: Screen | None = None
    focus: Focus = Focus()
    noisy: Focus = Focus(Focus().search._replace(votes=5), FamilySum().sums)
    hard: tuple[Settings, ...] = ()
    soft: tuple[Settings, ...] = ()
    small: tuple[Settings, ...] = ()  # for a hard call in a small model, whose other detectors can shift a gap less


_SHORT, _SEARCH, _BALLS = FamilySum(), Top().search, Top().balls
_WIDE_BALLS = BallEffort(core=7.0, kept=99.0, rings=3, near_rings=3)
_ONE_RUN = FamilySum(
    sweeps=3,
    other_sweeps=0,
    search=SHORT_SEARCH._replace(quick_runs=0, ensembles=0, far_runs=0),
    sums=_SHORT.sums._replace(breadth=3.0, region=0),
    margin=26.0,
    among_many=6.0,
    unsummed=45.0,
)
_FAST = (
    FamilyPass(3, FirstPassEffort(8.0, 8.0, 1.5, 3.5)),
    FamilySearch(4, 2, _SHORT.first_pass, _BALLS, SHORT_SEARCH._replace(ensembles=2), 4.0, 0.0),
)
_CAREFUL = (
    FamilyPass(3, FirstPassEffort(15.0, 18.0, -0.5, 3.5)),
    FamilySearch(
        4, 4, FirstPassEffort(12.0, 14.0, 0.5, 3.5), _WIDE_BALLS, _SEARCH._replace(ensembles=2, votes=12), 11.0, 7.0
    ),
)
_CAREFUL_FOCUS = Focus(_SEARCH._replace(votes=16), Top().sums._replace(within=8.0, breadth=24.0, region=11))
PRESETS = {
    "fast": Preset(
        top=Top(3, _SHORT.first_pass, _BALLS, SHORT_SEARCH, _SHORT.sums, TransferEffort(0, 0.3, 1.0)),
        screen=Screen(margin=3.0, radius=4.0, least_gap=0.0, least_small_gap=4.0),
        focus=Focus(SHORT_SEARCH._replace(ensembles=1), _SHORT.sums),
        hard=_FAST,
        soft=(_ONE_RUN._replace(margin=12.0), FamilySum(margin=0.0, among_many=0.0)),
        small=_FAST,
    ),
    "default": Preset(
        top=Top(),
        screen=Screen(),
        hard=(FamilyPass(), FamilySearch()),
        soft=(_ONE_RUN, FamilySum()),
        small=(
            FamilyPass(3, FirstPassEffort(9.5, 9.5, 1.5, 3.5)),
            FamilySearch(
                3,
                2,
                FirstPassEffort(8.0, 6.0, 1.5, 3.5),
                _BALLS,
                _SEARCH._replace(quick_runs=2, ensembles=1, votes=3),
                5.0,
            ),
        ),
    ),
    "thorough": Preset(
        top=Top(
            first_pass=FirstPassEffort(plausible=7.0, rival=9.0, surprise=0.0, distrust=3.5),
            balls=_WIDE_BALLS,
            search=SearchEffort(
                quick_runs=0, quick_lag=2.0, ensembles=64, votes=32, far_runs=192, columns_a_row=5.0, moves=64
            ),
            sums=SumEffort(
                within=8.0, rivals=8, breadth=24.0, region=11, coupling=2e-6, bridges=24, visits=1024, far=4.0
            ),
            transfer=TransferEffort(states=1024, tolerance=0.1, close_call=3.0),
            plausible_beyond=7.0,
        ),
        screen=Screen(margin=11.0, radius=12.0, least_gap=14.0, least_small_gap=20.0),
        focus=_CAREFUL_FOCUS,
        noisy=_CAREFUL_FOCUS,
        hard=_CAREFUL,
        soft=(FamilySum(4, 4, Top().first_pass, _WIDE_BALLS, _SEARCH, Top().sums, math.inf, 20.0, 0.0),),
        small=_CAREFUL,
    ),
}
