"""How hard each preset works. Costs are in nats. Kernels take these as data, so all presets share one compile."""

import math
from typing import NamedTuple

from bpdecode.decoding._search import FirstPassEffort, SearchEffort
from bpdecode.decoding._sums import SumEffort, TransferEffort


class Exit(NamedTuple):
    """When a shot may leave the ladder by a lower rung. All is zero on the top one."""

    margin: float = 0.0  # its nearest rival must be so far behind
    hopeless: float = 0.0  # a shot whose first pass meets a nearer one is passed on with no search
    among_many: float = 0.0  # more margin for a soft call with many observables, where rivals are easily missed
    other_sweeps: int = 0  # of BP on the other detectors, to reweight the family's columns


class Effort(NamedTuple):
    """One rung's settings, by stage."""

    sweeps: int  # of BP, before the first pass
    first_pass: FirstPassEffort
    search: SearchEffort
    sums: SumEffort
    transfer: TransferEffort
    exit: Exit = Exit()


class Preset(NamedTuple):
    """The top rung, and the lower ones of each kind of call."""

    top: Effort
    hard: tuple[Effort, ...] = ()
    soft: tuple[Effort, ...] = ()
    small: tuple[Effort, ...] = ()  # for a hard call in a small model, whose other detectors can shift a gap less


_FAST = Effort(
    4,
    FirstPassEffort(plausible=7.0, rival=4.0, surprise=3.0, distrust=5.0),
    SearchEffort(quick_runs=2, quick_lag=10.0, ensembles=3, votes=3, far_runs=4, columns_a_row=3.5, moves=32),
    SumEffort(within=3.0, rivals=4, breadth=6.0, region=6, coupling=1e-3, bridges=0),
    TransferEffort(states=0, tolerance=0.3, close_call=1.0),
)
_DEFAULT = Effort(
    4,
    FirstPassEffort(plausible=7.0, rival=6.0, surprise=1.5, distrust=3.5),
    SearchEffort(quick_runs=4, quick_lag=2.0, ensembles=16, votes=10, far_runs=48, columns_a_row=3.5, moves=32),
    SumEffort(within=4.5, rivals=4, breadth=12.0, region=8, coupling=2e-5, bridges=12),
    TransferEffort(states=256, tolerance=0.3, close_call=1.0),
)
_THOROUGH = Effort(
    4,
    FirstPassEffort(plausible=7.0, rival=9.0, surprise=0.0, distrust=3.5),
    SearchEffort(quick_runs=0, quick_lag=2.0, ensembles=64, votes=32, far_runs=192, columns_a_row=5.0, moves=64),
    SumEffort(within=8.0, rivals=8, breadth=24.0, region=11, coupling=2e-6, bridges=24),
    TransferEffort(states=1024, tolerance=0.1, close_call=3.0),
)

# The lower rungs of a hard call: a first pass alone, and then a short search with the other detectors heard.
_GLANCE = _FAST._replace(
    sweeps=3,
    first_pass=FirstPassEffort(plausible=12.0, rival=14.0, surprise=0.5, distrust=3.5),
    search=_FAST.search._replace(ensembles=0),
    exit=Exit(margin=14.0),
)
_LOOK = _FAST._replace(
    first_pass=FirstPassEffort(plausible=10.0, rival=10.0, surprise=1.5, distrust=3.5),
    search=_DEFAULT.search._replace(quick_runs=3, ensembles=2, votes=6),
    exit=Exit(margin=7.0, hopeless=3.0, other_sweeps=3),
)
_SMALL_GLANCE = _GLANCE._replace(first_pass=FirstPassEffort(plausible=9.5, rival=9.5, surprise=1.5, distrust=3.5))
_SMALL_LOOK = _FAST._replace(
    sweeps=3,
    first_pass=FirstPassEffort(plausible=8.0, rival=6.0, surprise=1.5, distrust=3.5),
    search=_DEFAULT.search._replace(quick_runs=2, ensembles=1, votes=3),
    exit=Exit(margin=5.0, hopeless=3.0, other_sweeps=2),
)
_HASTY_GLANCE = _GLANCE._replace(first_pass=FirstPassEffort(plausible=8.0, rival=8.0, surprise=1.5, distrust=3.5))
_HASTY_LOOK = _FAST._replace(search=_FAST.search._replace(ensembles=2), exit=Exit(margin=4.0, other_sweeps=2))
_CAREFUL_GLANCE = _GLANCE._replace(first_pass=FirstPassEffort(plausible=15.0, rival=18.0, surprise=-0.5, distrust=3.5))
_CAREFUL_LOOK = _FAST._replace(
    first_pass=FirstPassEffort(plausible=12.0, rival=14.0, surprise=0.5, distrust=3.5),
    search=_DEFAULT.search._replace(ensembles=2, votes=12),
    exit=Exit(margin=11.0, hopeless=7.0, other_sweeps=4),
)

# Those of a soft call: a few runs without BP and one of all columns, and then runs that shun the best error.
_ROUGH_ODDS = _FAST._replace(
    sweeps=3,
    search=_FAST.search._replace(quick_runs=3, quick_lag=math.inf, far_runs=0),
    sums=_FAST.sums._replace(breadth=3.0, region=3),
    exit=Exit(margin=16.0, among_many=16.0, other_sweeps=3),
)
_HASTY_ODDS = _ROUGH_ODDS._replace(
    search=_ROUGH_ODDS.search._replace(quick_runs=1), exit=Exit(margin=6.0, among_many=12.0, other_sweeps=3)
)
_ODDS = _FAST._replace(exit=Exit(margin=9.0, among_many=3.0, other_sweeps=4))
_CAREFUL_ODDS = _DEFAULT._replace(transfer=_FAST.transfer, exit=Exit(margin=20.0, other_sweeps=4))

PRESETS = {
    "fast": Preset(_FAST, (_HASTY_GLANCE, _HASTY_LOOK), (_HASTY_ODDS,), (_HASTY_GLANCE, _HASTY_LOOK)),
    "default": Preset(_DEFAULT, (_GLANCE, _LOOK), (_ROUGH_ODDS, _ODDS), (_SMALL_GLANCE, _SMALL_LOOK)),
    "thorough": Preset(_THOROUGH, (_CAREFUL_GLANCE, _CAREFUL_LOOK), (_CAREFUL_ODDS,), (_CAREFUL_GLANCE, _CAREFUL_LOOK)),
}
