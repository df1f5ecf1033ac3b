"""Each rung's settings, with the default preset's values. Costs are in nats."""

from typing import NamedTuple

from bpdecode.decoding._search import BallEffort, FirstPassEffort, SearchEffort
from bpdecode.decoding._sums import SumEffort, TransferEffort

FEW_COLUMNS = 1 << 13  # in so small a model, a soft call can afford the whole search for its narrower gaps
SHORT_SEARCH = SearchEffort(quick_runs=2, quick_lag=10.0, ensembles=3, votes=3, far_runs=4, columns_a_row=3.5, moves=32)
_LEAN_SEARCH = SearchEffort(quick_runs=3, quick_lag=2.0, ensembles=2, votes=8, far_runs=0, columns_a_row=3.0, moves=24)
SHORT_SUMS = SumEffort(within=3.0, rivals=4, breadth=6.0, region=6, coupling=1e-3, bridges=0)
NO_TRANSFER = TransferEffort(states=0, tolerance=0.3, close_call=1.0)


class Top(NamedTuple):
    sweeps: int = 3  # of BP, before the first pass
    first_pass: FirstPassEffort = FirstPassEffort(plausible=8.0, rival=7.0, surprise=1.5, distrust=4.0)
    balls: BallEffort = BallEffort(core=3.0, kept=19.0, rings=2, near_rings=1)
    search: SearchEffort = SHORT_SEARCH._replace(
        quick_runs=4, quick_lag=2.0, ensembles=16, votes=10, far_runs=48, sweeps=3
    )
    sums: SumEffort = SumEffort(within=4.5, rivals=4, breadth=12.0, region=8, coupling=2e-5, bridges=12, visits=256)
    transfer: TransferEffort = NO_TRANSFER._replace(states=256)
    plausible_beyond: float = 3.0  # over `max_gap`, for the first pass that looks for rivals within that


class Focus(NamedTuple):
    search: SearchEffort = _LEAN_SEARCH._replace(ensembles=1, moves=20, clear_votes=3, sweeps=2, penalty=2.0)
    sums: SumEffort = Top().sums._replace(visits=0)
    balls: BallEffort = Top().balls._replace(kept=99.0, whole=0)  # the screen grows them


class FamilyPass(NamedTuple):
    sweeps: int = 3
    first_pass: FirstPassEffort = FirstPassEffort(plausible=12.0, rival=14.0, surprise=0.5, distrust=3.5)
    plausible_beyond: float = 7.0


class FamilySearch(NamedTuple):
    sweeps: int = 3  # with more, BP grows so sure that rivals are missed
    other_sweeps: int = 3  # of BP on the other detectors, to reweight the family's columns; with 0, by what has fired
    first_pass: FirstPassEffort = FirstPassEffort(plausible=10.0, rival=10.0, surprise=1.5, distrust=3.5)
    balls: BallEffort = Top().balls._replace(core=5.0, kept=99.0)
    search: SearchEffort = _LEAN_SEARCH._replace(quick_runs=2, votes=7, sweeps=3, penalty=3.0)
    margin: float = 7.0  # the nearest rival must be so far behind
    too_close: float = 3.0  # a shot whose first pass meets a nearer one is passed on with no search
    plausible_beyond: float = 7.0


class FamilySum(NamedTuple):
    sweeps: int = 4
    other_sweeps: int = 4
    first_pass: FirstPassEffort = FirstPassEffort(plausible=7.0, rival=4.0, surprise=3.0, distrust=5.0)
    balls: BallEffort = Top().balls
    search: SearchEffort = SHORT_SEARCH._replace(ensembles=1, sweeps=3)
    sums: SumEffort = SHORT_SUMS
    unsummed: float = 32.0  # rivals that are all dearer stand for their classes as they are
    margin: float = 4.0  # the least gap that it reports
    among_many: float = 4.0  # more margin with many observables, where rivals are easily missed


Settings = Top | Focus | FamilyPass | FamilySearch | FamilySum  # of the rungs that share a kernel
KINDS = Top, Focus, FamilyPass, FamilySearch, FamilySum
TOP, FOCUS, FAMILY_PASS, FAMILY_SEARCH, FAMILY_SUM = range(len(KINDS))
