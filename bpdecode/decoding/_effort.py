"""How hard each preset works."""

from typing import NamedTuple


class Effort(NamedTuple):
    """Costs and log-odds are in nats. Kernels take these as data, so all presets share one compile."""

    # The first pass, which every shot gets.
    sweeps: int = 4
    patch_odds: float = 7.0  # columns that BP thinks less likely than this are left out, unless they are needed
    patch_moves: int = 16
    doubt: float = 7.0  # a rival this close sends its tile to the search
    surprise: float = 4.0  # and so does an error on which BP disagrees by this much

    # The search, in legs of 16 BP runs.
    legs: int = 6
    leg_sweeps: int = 6
    noise: float = 0.5
    memory_low: float = -0.2
    memory_high: float = 0.5
    votes: int = 8  # it stops once so many runs have found the lightest class
    vote_cost: float = 3.0  # with an error this close to the lightest
    columns_a_row: float = 4.0
    moves: int = 32
    rivals: int = 3  # taken from each run

    # The sums.
    score_within: float = 4.0
    scored: int = 4
    score_columns_a_row: float = 12.0
    spins: int = 64
    spins_a_column: float = 12.0  # more for each column of the class's member
    region: int = 5  # 0: the lightest error alone
    coupling: float = 1e-3  # a weaker neighbour stays out of a region
    exact_spins: int = 14
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    d: float = 0.0


PRESETS = {
    "fast": Effort(legs=1, votes=3, doubt=3.0, surprise=8.0, region=3, exact_spins=10),
    "default": Effort(),
    "thorough": Effort(legs=24, votes=32, doubt=12.0, surprise=2.0, region=8, exact_spins=16),
}
