"""Takes shots through every step: BP, the first pass, the doubted tiles' search and sums, and the decision."""

import math
from typing import NamedTuple

from bpdecode._jit import inlined, kernel, routine
from bpdecode._pointers import Pointer, borrow, shifted
from bpdecode._simd import LANES, lowest_bit, splat, store
from bpdecode.decoding._beliefs import propagate
from bpdecode.decoding._bits import copy, list_bits, wide
from bpdecode.decoding._classes import FIRST_WORD, LAST_WORD
from bpdecode.decoding._enumeration import score_all
from bpdecode.decoding._far_search import search_far
from bpdecode.decoding._first_pass import ALARM, DECODED, OUT_OF_ROOM, SEARCHED, explain
from bpdecode.decoding._ranking import add_flips, likeliest, move_to_class, rank, spread_flips
from bpdecode.decoding._rivals import CURRENT, OVERFLOW, RIVALS, next_tile
from bpdecode.decoding._scoring import score_found
from bpdecode.decoding._search import search
from bpdecode.decoding._weights import Weights
from bpdecode.decoding._window import FIRED, open_tile
from bpdecode.decoding._workspace import Workspace

_EXACT_HORIZON = 12.0  # nats; a class further behind cannot change a hard decision


class Answers(NamedTuple):
    """Flat arrays with a row for each shot, zero at first. Only a soft call fills `gap`, `flips` and `log_z`."""

    soft: bool
    classes: int  # how many to list for each shot, the chosen one first
    status: Pointer
    predictions: Pointer
    gap: Pointer
    flips: Pointer
    members: Pointer  # bit sets of columns
    log_z: Pointer  # relative to the likeliest error of all syndromes; left alone where there are fewer classes


@kernel()
def decode_shots(workspace: Workspace, weights: Weights, shots: Pointer, count: int, answers: Answers) -> bool:
    """Decodes `count` bit-packed shots. Returns False if one needs a larger workspace."""
    room, given, packed, out = borrow(workspace), borrow(weights), borrow(shots), borrow(answers)
    columns, lanes, bp = room.columns, room.lanes, room.beliefs
    shot = 0
    while shot < count:
        shot, filled = _fill_lanes(room, given, packed, shot, count, out)
        if filled:
            propagate(
                bp,
                room.tiles,
                room.tiles.size,
                columns,
                lanes.fired,
                room.effort.sweeps,
                wide(0),
                (0.0, 0.0),
                lanes.ranks,
            )
        for lane in range(filled):
            row = lanes.shots[lane] % given.rows
            costs, odds = shifted(given.costs, row * columns.size), shifted(given.odds, row * columns.size)
            for detector in range(columns.num_detectors):
                room.patch.residual[detector] = lanes.fired[detector] >> lane & 1
            for word in range(columns.words):
                lanes.first_error[word] = 0
            for tile in range(room.tiles.size):
                lanes.doubted[tile] = 0
            status = explain(
                room.patch,
                room.basis,
                room.moves,
                columns,
                room.tiles.owner,
                room.effort,
                costs,
                shifted(lanes.ranks, lane),
                lanes.first_error,
                lanes.doubted,
            )
            if status == DECODED:
                status = _decide(
                    room,
                    costs,
                    odds,
                    shifted(lanes.ranks, lane),
                    shifted(given.flipped, row * columns.words),
                    lanes.shots[lane],
                    out,
                )
            if status == OUT_OF_ROOM:
                return False
            out.status[lanes.shots[lane]] = status
    return True


@routine
def _fill_lanes(
    room: Workspace, weights: Weights, shots: Pointer, shot: int, count: int, out: Answers
) -> tuple[int, int]:
    """Loads the next shots that need decoding. Returns the first shot left, and the number of lanes filled."""
    columns, lanes, lane = room.columns, room.lanes, 0
    width = (columns.num_detectors + 7) >> 3
    for detector in range(columns.num_detectors):
        lanes.fired[detector] = 0
    flipped = 0
    for column in range(columns.size):
        store(room.beliefs.weights, LANES * column, splat(weights.costs[column]))
    while lane < LANES and shot < count:
        if weights.rows > 1 or not lane:
            flipped = list_bits(
                shifted(weights.flipped, shot % weights.rows * columns.words), 0, columns.words, lanes.listed
            )
        for index in range(flipped):
            for entry in range(
                columns.detectors.start[lanes.listed[index]], columns.detectors.start[lanes.listed[index] + 1]
            ):
                lanes.fired[columns.detectors.items[entry]] ^= 1 << lane
        events = flipped
        for byte in range(width):
            bits = shots[shot * width + byte] & ((1 << min(8, columns.num_detectors - 8 * byte)) - 1)
            events |= bits
            while bits:
                lanes.fired[columns.position[8 * byte + lowest_bit(bits)]] ^= 1 << lane
                bits &= bits - 1
        # With no event and no prior over one half, no class is likelier than that of no error.
        if events or out.soft:
            for column in range(columns.size if weights.rows > 1 else 0):
                room.beliefs.weights[LANES * column + lane] = weights.costs[shot * columns.size + column]
            lanes.shots[lane] = shot
            lane += 1
        shot += 1
    return shot, lane


@inlined
def _is_in_hand(room: Workspace) -> bool:
    """Whether the workspace still holds the search of the model's only tile, so that a soft call can go on from it."""
    return room.tiles.size == 1 and room.lanes.doubted[0] & SEARCHED != 0


@routine
def _weigh_rivals(
    room: Workspace, costs: Pointer, odds: Pointer, ranks: Pointer, soft: bool, begin: int, end: int
) -> float:
    """Lightens the error and finds its rivals in these tiles: the doubted ones, or all if `soft`.

    Returns log Z of its class over its own weight.
    """
    columns, tiles, found, kept, error = room.columns, room.tiles, room.found, room.rivals, room.lanes.error
    kept.counts[RIVALS] = kept.counts[CURRENT] = kept.counts[OVERFLOW] = 0
    excess = 0.0
    for tile in range(begin, end):
        if not (soft or room.lanes.doubted[tile] or tiles.exact[tile] or tiles.complete[tile]):
            continue
        resumed = _is_in_hand(room) and tile == 0
        if not resumed:
            open_tile(room.window, found, columns, tiles, tile, costs, error)
        if not (soft or room.window.counts[FIRED] or tiles.shared[tile]):
            continue
        first, last, far = found.counts[FIRST_WORD], found.counts[LAST_WORD], soft or tiles.complete[tile] != 0
        copy(error, room.lanes.before, first, last)
        if not (tiles.exact[tile] or resumed):
            search(room, tile, costs, ranks, room.lanes.doubted[tile] & ALARM != 0)
            room.lanes.doubted[tile] |= SEARCHED
        if far and not tiles.exact[tile]:
            search_far(room, tile, costs)
        for word in range(first, last):
            room.lanes.before[word] ^= error[word]
        next_tile(kept, columns, room.lanes.before, first, last)
        if tiles.exact[tile]:
            excess += score_all(room, costs, odds, math.inf if soft else _EXACT_HORIZON)
        else:
            excess += score_found(room, tile, costs, odds, far)
    return excess


@routine
def _decide(
    room: Workspace, costs: Pointer, odds: Pointer, ranks: Pointer, flipped: Pointer, shot: int, out: Answers
) -> int:
    """Writes one shot's answers. A soft call first decides as a hard one would, so that the two never differ."""
    columns, lanes, ranking, kept = room.columns, room.lanes, room.ranking, room.rivals
    words, whole = columns.words, room.tiles.size
    predictions = shifted(out.predictions, shot * columns.num_observables)
    label, log_z, size = 0, 0.0, 0
    for stage in range(2 if out.soft else 1):
        if not _is_in_hand(room):
            copy(lanes.first_error, lanes.error, 0, words)
        log_z = _weigh_rivals(room, costs, odds, ranks, stage == 1, wide(0), whole)
        if stage == 1 and room.tiles.retry_whole and not kept.counts[RIVALS]:  # priors of 0 can make every rival long
            if room.tiles.rows[whole] > room.basis.capacity:
                return OUT_OF_ROOM
            log_z = _weigh_rivals(room, costs, odds, ranks, stage == 1, whole, whole + 1)
        size = rank(ranking, kept)
        if kept.counts[OVERFLOW]:
            return OUT_OF_ROOM
        for index in range(list_bits(lanes.error, 0, words, lanes.listed) if out.soft else 0):
            label ^= columns.labels[lanes.listed[index]]
            log_z += math.log(odds[lanes.listed[index]])
        if stage == 0:
            best = likeliest(ranking, size, -1)
            label ^= ranking.labels[best]
            for word in range(words):
                lanes.chosen[word] = lanes.error[word] ^ flipped[word]
            move_to_class(ranking, kept, best, lanes.chosen)
            add_flips(columns, lanes.listed, 0, list_bits(lanes.chosen, 0, words, lanes.listed), predictions)
            if out.classes:
                copy(lanes.chosen, shifted(out.members, shot * out.classes * words), 0, words)
    if out.soft:
        for word in range(words):
            lanes.error[word] ^= flipped[word]
        _report_odds(room, size, label, log_z, shot, out)
    return DECODED


@routine
def _report_odds(room: Workspace, size: int, label: int, log_z: float, shot: int, out: Answers) -> None:
    """Writes the soft answers from the ranking. `label` is the chosen class, and `log_z` that of the error's own."""
    columns, lanes, ranking, kept = room.columns, room.lanes, room.ranking, room.rivals
    words, observables, chosen = columns.words, columns.num_observables, -1
    for entry in range(size):
        chosen = entry if ranking.labels[entry] == label else chosen
    entry = likeliest(ranking, size, chosen)
    # The wider search seldom prefers another class. Where it does, the two are reported as a tie.
    top = ranking.log_odds[likeliest(ranking, size, -1)]
    out.gap[shot] = top - ranking.log_odds[entry] if entry >= 0 else math.inf
    add_flips(columns, lanes.listed, 0, list_bits(lanes.error, 0, words, lanes.listed), ranking.parities)
    for observable in range(observables):
        out.flips[shot * observables + observable], ranking.parities[observable] = ranking.parities[observable], 0
    spread_flips(ranking, kept, columns, shifted(out.flips, shot * observables))
    place = shot * out.classes
    if out.classes:
        out.log_z[place] = log_z + top
    for _ in range(min(out.classes - 1, size - (chosen >= 0))):
        entry = likeliest(ranking, size, chosen)
        place += 1
        out.log_z[place], ranking.log_odds[entry] = log_z + ranking.log_odds[entry], -math.inf
        copy(lanes.error, shifted(out.members, place * words), 0, words)
        move_to_class(ranking, kept, entry, shifted(out.members, place * words))
