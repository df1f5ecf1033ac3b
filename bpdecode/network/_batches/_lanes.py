"""BP and the expansions on eight signed binary networks at once, one in each lane of a vector.

The factors are the first tensors and the spins follow. Every tensor has two weights. A network's messages are those
from its factors, with a pair of numbers for each bond. No lane depends on another.
"""

import math
from typing import NamedTuple

from bpdecode._native import (
    WORDS,
    Bytes,
    Indices,
    Lists,
    Reals,
    Vector,
    Words,
    absolute,
    borrow,
    inlined,
    kernel,
    load,
    maximum,
    plain_int,
    routine,
    store,
)

PAIR = 2 * WORDS  # the room for a pair of vectors
Pair = tuple[Vector, Vector]


class Wiring(NamedTuple):
    """The `bonds` of each tensor in ascending order, and each bond's spin. A factor's bonds are consecutive."""

    factors: int
    tensors: int
    bonds: Lists
    spin: Indices


class Room(NamedTuple):
    """Scratch space, with the lanes innermost."""

    weights: Reals  # a pair a tensor
    to_spins: Reals  # a pair a bond
    to_factors: Reals  # a pair a bond
    partial: Reals  # two pairs for each bond of one factor
    locals: Reals  # a vector a tensor
    lanes: Reals  # one vector


class Corners(NamedTuple):
    """Each corner's tensor and open `bonds`, and room for a pair of values."""

    size: int
    tensors: Indices
    bonds: Lists
    values: Reals


class Products(NamedTuple):
    """Rows of factors, with the weight and the coefficient of each row's product."""

    size: int
    rows: Lists
    weights: Words
    coefficients: Reals


@inlined
def _pair(values: Reals, index: int) -> Pair:
    return load(values, PAIR * index), load(values, PAIR * index + WORDS)


@inlined
def _put(values: Reals, index: int, pair: Pair) -> None:
    store(values, PAIR * index, pair[0])
    store(values, PAIR * index + WORDS, pair[1])


@inlined
def _times(one: Pair, other: Pair) -> Pair:
    return one[0] * other[0], one[1] * other[1]


@inlined
def _convolved(one: Pair, other: Pair) -> Pair:
    return one[0] * other[0] + one[1] * other[1], one[1] * other[0] + one[0] * other[1]


@inlined
def _scaled(pair: Pair, factor: Vector) -> Pair:
    return pair[0] * factor, pair[1] * factor


@inlined
def _unit(pair: Pair) -> Pair:
    return _scaled(pair, 1.0 / (absolute(pair[0]) + absolute(pair[1])))


@inlined
def _to_factor(wiring: Wiring, room: Room, bond: int) -> Pair:
    spin, (start, bonds) = wiring.spin[bond], wiring.bonds
    message = _pair(room.weights, spin)
    for at in range(start[spin], start[spin + 1]):
        if bonds[at] != bond:
            message = _times(message, _pair(room.to_spins, bonds[at]))
    return _unit(message)


@routine
def _sweep(wiring: Wiring, room: Room) -> None:
    """Updates the factors there and back. Leaves in `lanes` the largest change of a message or of a bond's belief."""
    zero = load(room.lanes, 0) * 0.0
    worst = zero
    for step in range(2 * wiring.factors):
        factor = min(step, 2 * wiring.factors - 1 - step)
        first, last = wiring.bonds.start[factor], wiring.bonds.start[factor + 1]
        before, after = _pair(room.weights, factor), (zero + 1.0, zero)
        for bond in range(first, last):
            incoming = _to_factor(wiring, room, bond)
            _put(room.partial, 2 * (bond - first), incoming)
            _put(room.partial, 2 * (bond - first) + 1, before)
            before = _convolved(before, incoming)
        for bond in range(last - 1, first - 1, -1):
            incoming = _pair(room.partial, 2 * (bond - first))
            new = _unit(_convolved(_pair(room.partial, 2 * (bond - first) + 1), after))
            if step >= wiring.factors:
                old, belief = _pair(room.to_spins, bond), _times(new, incoming)
                size = absolute(belief[0]) + absolute(belief[1])
                gain = maximum(absolute(incoming[0] * incoming[1]) / (size * size), 1.0)
                worst = maximum(absolute(new[0] * old[1] - new[1] * old[0]) * gain, worst)
            _put(room.to_spins, bond, new)
            after = _convolved(after, incoming)
    store(room.lanes, 0, worst)


@routine
def _enter(wiring: Wiring, room: Room, lane: int, weights: Reals, messages: Reals, network: int) -> None:
    tensors, bonds = 2 * wiring.tensors, 2 * wiring.bonds.start[wiring.factors]
    for at in range(tensors):
        room.weights[WORDS * at + lane] = weights[network * tensors + at]
    for at in range(bonds):
        room.to_spins[WORDS * at + lane] = messages[network * bonds + at]


@kernel()
def settle(
    wiring: Wiring, room: Room, seats: Words, weights: Reals, messages: Reals, tolerance: float, limit: int, done: Bytes
) -> None:
    """Runs BP in place on each network for up to `limit` sweeps, and marks those that converge as `done`.

    A network that finishes gives its lane to the next. `seats` has room for each lane's network and count of sweeps.
    """
    size = 2 * len(wiring.spin)
    entered = finished = plain_int(0)
    for lane in range(WORDS):
        seats[lane] = -1
    while finished < len(done):
        for lane in range(WORDS):
            if seats[lane] < 0 and entered < len(done):
                _enter(borrow(wiring), borrow(room), lane, borrow(weights), borrow(messages), entered)
                seats[lane], seats[WORDS + lane] = entered, 0
                entered += 1
            room.lanes[lane] = 0.0
        _sweep(borrow(wiring), borrow(room))
        for lane in range(WORDS):
            seats[WORDS + lane] += 2
            network, converged = seats[lane], room.lanes[lane] <= tolerance
            if network >= 0 and (converged or seats[WORDS + lane] >= limit):
                for at in range(size):
                    messages[network * size + at] = room.to_spins[WORDS * at + lane]
                done[network], seats[lane] = converged, -1
                finished += 1


@inlined
def _closed(wiring: Wiring, room: Room, tensor: int, opened: Indices, first: int, last: int) -> Pair:
    """A tensor's weights, once it has taken in the messages on all its bonds but `opened[first:last]`."""
    pair, (start, bonds) = _pair(room.weights, tensor), wiring.bonds
    for at in range(start[tensor], start[tensor + 1]):
        if first < last and opened[first] == bonds[at]:
            first += 1
        elif tensor < wiring.factors:
            pair = _convolved(pair, _pair(room.to_factors, bonds[at]))
        else:
            pair = _times(pair, _pair(room.to_spins, bonds[at]))
    return pair


@kernel()
def enter_vacua(wired: Wiring, space: Room, weights: Reals, messages: Reals, logs: Reals, signs: Reals) -> None:
    """Takes up to eight networks in, scales each bond's messages to an overlap of 1, and writes BP's value."""
    wiring, room, bonds = borrow(wired), borrow(space), len(wired.spin)
    for lane in range(len(logs)):
        _enter(wiring, room, lane, borrow(weights), borrow(messages), lane)
    for bond in range(bonds):
        _put(room.to_factors, bond, _to_factor(wiring, room, bond))
    for bond in range(bonds):
        ours, theirs = _pair(room.to_spins, bond), _pair(room.to_factors, bond)
        _put(room.to_spins, bond, _scaled(ours, 1.0 / (ours[0] * theirs[0] + ours[1] * theirs[1])))
    for tensor in range(wiring.tensors):
        first, second = _closed(wiring, room, tensor, wiring.spin, tensor, tensor)
        store(room.locals, WORDS * tensor, first if tensor < wiring.factors else first + second)
    for lane in range(len(logs)):
        log, product = 0.0, 1.0  # a sum of logarithms would round a hundred times worse
        for tensor in range(wiring.tensors):
            product *= room.locals[WORDS * tensor + lane]
            if not 1e-20 < abs(product) < 1e20:
                log, product = log + math.log(abs(product)), math.copysign(1.0, product)
        logs[lane], signs[lane] = log + math.log(abs(product)), math.copysign(1.0, product)


@kernel()
def open_corners(wired: Wiring, space: Room, listed: Corners, excited: bool) -> None:
    """Writes each corner over its local value: one number if `excited`, and else one for each state or parity."""
    wiring, room, corners = borrow(wired), borrow(space), borrow(listed)
    start, bonds = corners.bonds
    for corner in range(corners.size):
        tensor = corners.tensors[corner]
        pair = _closed(wiring, room, tensor, bonds, start[corner], start[corner + 1])
        pair = _scaled(pair, 1.0 / load(room.locals, WORDS * tensor))
        if not excited:
            _put(corners.values, corner, pair)
            continue
        # An excited bond carries what has no overlap with the message that runs against it.
        for at in range(start[corner], start[corner + 1]):
            if tensor < wiring.factors:
                against = _pair(room.to_spins, bonds[at])
                pair = _convolved(pair, (0.0 - against[1], against[0]))
            else:
                against = _pair(room.to_factors, bonds[at])
                pair = _times(pair, (0.0 - against[1], against[0]))
        store(corners.values, WORDS * corner, pair[0] if tensor < wiring.factors else pair[0] + pair[1])


@kernel()
def add_products(listed: Products, values: Reals, kept: Reals, sums: Reals) -> None:
    """Adds each row's term to `sums` at its weight, and keeps as many products as there is room for.

    The vector at weight 0 gets the largest magnitude of those that are kept.
    """
    room, products, factors, totals = len(kept), borrow(listed), borrow(values), borrow(sums)
    (start, items), largest = products.rows, load(totals, 0)
    for row in range(products.size):
        product = load(factors, WORDS * items[start[row]])
        for at in range(start[row] + 1, start[row + 1]):
            product = product * load(factors, WORDS * items[at])
        place = WORDS * products.weights[row]
        store(totals, place, load(totals, place) + products.coefficients[row] * product)
        largest = maximum(absolute(product), largest) if room else largest
        if WORDS * row < room:
            store(borrow(kept), WORDS * row, product)
    store(totals, 0, largest)


@kernel()
def add_regions(listed: Products, patterns: Indices, values: Reals, lanes: Reals, logs: Reals, signs: Reals) -> None:
    """Multiplies each network's value by each region's sum, to the power of its coefficient.

    A region's row lists its corners, and its weight is its number of spins. Each listed corner has a pattern: the
    spins whose parity picks one of its two `values`.
    """
    regions, masks, pairs, spare = borrow(listed), borrow(patterns), borrow(values), borrow(lanes)
    start, items = regions.rows
    for region in range(regions.size):
        first, last, count = start[region], start[region + 1], regions.coefficients[region]
        for lane in range(WORDS):
            lanes[lane] = 0.0
        total = load(spare, 0)
        for setting in range(1 << regions.weights[region]):
            product = load(spare, 0) + 1.0
            for at in range(first, last):
                bits = setting & masks[at]
                bits ^= bits >> 8
                odd = 0x6996 >> ((bits ^ bits >> 4) & 15) & 1
                product = product * load(pairs, PAIR * items[at] + WORDS * odd)
            total = total + product
        store(spare, 0, total)
        for lane in range(len(logs)):
            logs[lane] += count * math.log(abs(lanes[lane]))
            if lanes[lane] < 0 and count % 2:
                signs[lane] = -signs[lane]
