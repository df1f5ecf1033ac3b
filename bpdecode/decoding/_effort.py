"""How hard each preset works."""

from typing import NamedTuple


class Effort(NamedTuple):
    """Costs and log-odds are in nats. Kernels take these as data, so all presets share one compile."""

    # The first pass, which every shot gets.
    sweeps: int = 4
    patch_odds: float = 7.0  # columns that BP thinks less likely than this are left out, unless they are needed
    patch_moves: int = 16
    doubt: float = 6.0  # a rival this close sends its tile to the search
    surprise: float = 1.5  # and so does a column on which BP and the error disagree by this much
    alarm: float = 3.5  # by this much, and the search skips the echoes

    # The search: first echoes of the first pass's ranks, and unless those agree, legs of 16 BP runs.
    echoes: int = 4
    echo_noise: float = 1.5
    echo_cost: float = 2.0  # an echo that ends this far above the lightest error shows a rugged landscape
    legs: int = 16
    leg_sweeps: int = 4  # doubled for the second leg, and again for the rest
    noise_low: float = 0.3  # on the weights; each BP run has its own level
    noise_high: float = 1.1
    memory_low: float = -0.2
    memory_high: float = 0.3
    votes: int = 10  # it stops once so many runs have agreed with the lightest error, in every stretch of the tile
    far_runs: int = 48  # the most that a soft call adds, in search of rivals
    columns_a_row: float = 3.5
    moves: int = 32
    rivals: int = 4  # taken from each run

    # The sums.
    score_within: float = 4.5
    scored: int = 4  # rivals
    score_columns_a_row: float = 12.0
    spins: int = 64
    spins_a_column: float = 12.0  # more for each column of the class's member
    extras: int = 24  # moves to other members that the search saw
    region: int = 8  # the most spins in one; 0 for the lightest error alone
    coupling: float = 2e-5  # a neighbour that adds less to log Z stays out
    bridges: int = 12  # neighbours whose triples are weighed
    exact_spins: int = 14  # a tile with no more is summed whole

    # The transfer matrix, for close calls in narrow tiles. A sum's doubt is the coupling that its regions left out.
    states: int = 256
    tolerance: float = 0.3  # a smaller doubt is let pass
    close_call: float = 1.0  # a lead of fewer than so many doubts


PRESETS = {
    "fast": Effort(
        doubt=4.0,
        surprise=3.0,
        alarm=5.0,
        echoes=2,
        echo_cost=10.0,
        legs=1,
        votes=3,
        far_runs=4,
        score_within=3.0,
        score_columns_a_row=6.0,
        spins=32,
        spins_a_column=6.0,
        extras=8,
        region=6,
        coupling=1e-3,
        bridges=0,
        exact_spins=10,
        states=0,
    ),
    "default": Effort(),
    "thorough": Effort(
        doubt=9.0,
        surprise=0.0,
        echoes=0,
        legs=64,
        votes=32,
        far_runs=192,
        moves=64,
        columns_a_row=5.0,
        score_within=8.0,
        scored=8,
        spins=128,
        spins_a_column=24.0,
        extras=48,
        region=11,
        coupling=2e-6,
        bridges=24,
        exact_spins=16,
        states=1024,
        tolerance=0.1,
        close_call=3.0,
    ),
}
