"""Linear algebra over GF(2) for kernels, and the small tools around it. It knows nothing of the stages.

A `Basis` takes columns in some order, and gives an error with the syndrome, as OSD does. A `Pool` takes that basis, and
gives the cheapest moves: sets of columns that leave the syndrome alone.
"""

from bpdecode.decoding._gf2._bits import copy, has, list_bits, toggle
from bpdecode.decoding._gf2._elimination import Basis, extend, reduce_column, restart, toggle_pivots
from bpdecode.decoding._gf2._forests import root_of
from bpdecode.decoding._gf2._gathering import add_move, gather, signed_cost
from bpdecode.decoding._gf2._hashing import Table, clear_table, place_of, scramble
from bpdecode.decoding._gf2._moves import Pool, combine, list_slots, make_move, shorten, sum_held, toggle_move
from bpdecode.decoding._gf2._parities import parity_hashes
from bpdecode.decoding._gf2._sorting import INDEX_MASK, move_least_to_front, sort, sort_key
