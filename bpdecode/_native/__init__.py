"""What kernels stand on: compiling and caching, pointers, records, vectors, ragged lists and threads."""

from bpdecode._native._integers import plain_int
from bpdecode._native._jit import alone, compile_notice, inlined, kernel, routine
from bpdecode._native._lists import Lists, joined, lists_of, offsets, places_of
from bpdecode._native._log_odds import STEPS_A_NAT, chance_of, in_nats, in_steps, log_odds_of
from bpdecode._native._on_demand import on_demand, patiently
from bpdecode._native._pointers import Bytes, Floats, Indices, Reals, Words, aligned_zeros, borrow, shifted
from bpdecode._native._records import Record, counter
from bpdecode._native._region_sum import region_sum
from bpdecode._native._simd import (
    LANES,
    WORDS,
    Vector,
    absolute,
    add_where,
    below,
    lane_min,
    lane_sum,
    load,
    lowest_bit,
    mask_at,
    maximum,
    minimum,
    no_bits,
    nonzero_words,
    prefetch,
    repeated,
    rough_exp,
    rough_log,
    splat,
    store,
    where,
    word_at,
)
from bpdecode._native._threads import Spares, share_out
