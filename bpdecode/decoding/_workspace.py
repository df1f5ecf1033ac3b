"""Everything that one thread's kernel reads and writes, allocated once."""

from typing import NamedTuple

import numpy as np

from bpdecode._pointers import Pointer, aligned_zeros
from bpdecode._simd import LANES
from bpdecode.decoding._beliefs import Beliefs, beliefs
from bpdecode.decoding._classes import MOST_CLASSES, Classes, classes
from bpdecode.decoding._columns import Columns, Lists
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._elimination import Basis, basis
from bpdecode.decoding._first_pass import Patch, patch
from bpdecode.decoding._frontiers import Frontiers
from bpdecode.decoding._moves import Pool, pool
from bpdecode.decoding._ranking import Ranking, ranking
from bpdecode.decoding._regions import Regions, regions
from bpdecode.decoding._rivals import Rivals, rivals
from bpdecode.decoding._tiles import Tiles
from bpdecode.decoding._transfer import Transfer, transfer
from bpdecode.decoding._window import Window, window

_MOST_MOVES = 2048
_RANKED = 64
_PATCH_ROWS = 1024


class Lanes(NamedTuple):
    """The 16 shots in hand, and the errors of the one being decoded."""

    shots: Pointer
    fired: Pointer
    ranks: Pointer
    doubted: Pointer  # by tile
    first_error: Pointer
    error: Pointer
    before: Pointer
    chosen: Pointer
    listed: Pointer


class Sums(NamedTuple):
    """Room for a class's sum, and for a small tile's exact one."""

    order: Pointer
    echelon: Pointer
    leaders: Pointer  # the echelon row that each slot leads, or -1
    patterns: Pointer
    weights: Pointer
    biases: Pointer
    energies: Pointer


class Workspace(NamedTuple):
    columns: Columns
    tiles: Tiles
    effort: Effort
    lanes: Lanes
    beliefs: Beliefs
    patch: Patch
    basis: Basis
    moves: Pool
    window: Window
    found: Classes
    regions: Regions
    sums: Sums
    transfer: Transfer
    rivals: Rivals
    ranking: Ranking


def _exact_classes(columns: Columns, tiles: Tiles, effort: Effort) -> int:
    return 1 << min(effort.exact_spins, columns.num_observables) if tiles.exact.any() else 0


def most_classes(columns: Columns, tiles: Tiles, effort: Effort) -> int:
    """How many classes a shot's ranking holds."""
    every = _exact_classes(columns, tiles, effort) if tiles.size == 1 else 0
    return min(max(_RANKED, every), 1 << columns.num_observables)


def workspace(
    columns: Columns, tiles: Tiles, frontiers: Frontiers, tanner: Lists, effort: Effort, seed: int, scale: int
) -> Workspace:
    """Room for all but the worst shots. `scale` enlarges what depends on the shot, and changes no answer."""
    checks = len(tanner.start) - 1
    state = basis(columns, max(int(tiles.rows[:-1].max(initial=0)), min(columns.num_detectors, _PATCH_ROWS * scale)))
    moves = pool(state, columns.size, min(_MOST_MOVES, columns.size + 1), effort.extras)
    exact_classes, ranked = _exact_classes(columns, tiles, effort), most_classes(columns, tiles, effort)
    options = max(MOST_CLASSES + 1, exact_classes)
    kept = rivals(columns, scale * (options + 256), scale * 32 * (options + 256))
    slots = len(moves.slot_costs)
    sums = Sums(
        np.zeros(columns.size, np.int32),
        np.zeros_like(moves.bits),
        np.zeros(slots, np.int32),
        np.zeros(slots, np.int32),
        np.zeros(slots),
        np.ones(slots),
        np.zeros(1 << effort.exact_spins if exact_classes else 0),
    )
    lanes = Lanes(
        np.zeros(LANES, np.int64),
        np.zeros(checks, np.int32),
        aligned_zeros(LANES * columns.size, np.uint8),
        np.zeros(tiles.size + 1, np.uint8),
        np.zeros(columns.words, np.int64),
        np.zeros(columns.words, np.int64),
        np.zeros(columns.words, np.int64),
        np.zeros(columns.words, np.int64),
        np.zeros(columns.size, np.int32),
    )
    return Workspace(
        columns,
        tiles,
        effort,
        lanes,
        beliefs(tanner, columns.size + checks - columns.num_detectors, columns.size, seed),
        patch(columns),
        state,
        moves,
        window(columns, checks),
        classes(columns),
        regions(moves, max(effort.region, effort.exact_spins)),
        sums,
        transfer(frontiers, columns.num_detectors),
        kept,
        ranking(columns, kept, ranked, options if tiles.size == 1 and exact_classes else ranked * options),
    )
