"""Belief propagation, which ranks the columns.

In: 16 lanes of fired checks and of weights, which are 16 shots or the members of one shot's ensemble. Out: `ranks`, a
byte for each column and lane, that grows with the log-odds against the column.
"""

from bpdecode.decoding._beliefs._propagation import Beliefs, draw_at, propagate, sweep
from bpdecode.decoding._beliefs._ranks import EVEN_RANK, RANKS, RANKS_A_NAT, Ordering, order_by_rank, rank_of
from bpdecode.decoding._beliefs._schedule import Schedule, plan
