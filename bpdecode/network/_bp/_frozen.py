"""Finds where BP has talked itself into a certainty.

Under hard constraints a belief can feed on itself around loops until no doubt is left. Every light loop there vanishes,
while another solution, such as a heavier codeword, keeps its weight. BP's first sweep has not yet lost sight of that.
"""

import functools

import numpy as np

from bpdecode.network._bp._iteration import Iteration
from bpdecode.network._bp._newton import unit_messages
from bpdecode.network._bp._vacuum import Vacuum
from bpdecode.network._core import Layout, Numbers, Reals, facing

_COLLAPSE = 1e-3


def doubts_of(layout: Layout, messages: Numbers) -> Reals:
    """For each leg, the share of its bond's belief that is not on the likeliest value."""
    start, beliefs = layout.message_start[:-1], np.abs(messages * messages[facing(layout)])
    largest, sizes = np.maximum.reduceat(beliefs, start), np.diff(layout.message_start)
    is_largest = beliefs == np.repeat(largest, sizes)
    # A difference from the total would round a tiny doubt to none.
    rest = np.add.reduceat(beliefs * ~is_largest, start) + (np.add.reduceat(is_largest * 1.0, start) - 1) * largest
    return np.divide(rest, rest + largest, out=np.zeros_like(rest), where=rest > 0)


@functools.lru_cache(maxsize=2)
def lost_doubt(vacuum: Vacuum) -> float:
    """The likely weight, beside the vacuum's, of the solutions that BP has ruled out though no constraint does."""
    network, layout = vacuum._network, vacuum._network._layout
    if network._implicit is not None or not network._nonnegative or network._entries.all() or not network.num_bonds:
        return 0.0
    final = doubts_of(layout, vacuum._messages)
    if not (suspects := (final > 0) & (final < _COLLAPSE) & network._graph.core[layout.leg_bond]).any():
        return 0.0
    run = Iteration(network, unit_messages(layout, np.ones(len(vacuum._messages))))
    run.advance(1, 0.0, 0.0)
    early = doubts_of(layout, run.messages)
    return float(early[suspects & (final < _COLLAPSE * early)].max(initial=0))
