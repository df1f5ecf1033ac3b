"""The steps from tensors to corners to pieces, run backwards.

An adjoint is the derivative of the final sum by an intermediate number, and a seed is the adjoint of a step's result.
Nothing is conjugated, as all steps are polynomials.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel, plain_int, routine
from bpdecode.network._bp import CLOSED, SAFE_DEGREE, LocalState, Step, absorb_leg, absorb_room, all_closed, rescale
from bpdecode.network._core import COPY, DENSE, Ints, Layout, Numbers, Reals, add_scaled, dot, set_scaled, sum_of_chunks
from bpdecode.network._loops import Pieces
from bpdecode.network._series import Batch, Corners, Openings


class _Tape(NamedTuple):
    """Scratch space for one corner. No stage is larger than `absorb_room` allows, and each leg adds one."""

    marks: Ints
    stages: Numbers  # the tensor, and then what each step leaves of it
    steps: Ints  # [legs, 7]: each step's fields but the kind, and where its source starts
    scales: Reals
    adjoints: Numbers  # [2, size]


def product_adjoints(rows: Lists, factors: Numbers, seeds: Numbers, threads: int) -> Numbers:
    """The adjoints of the factors, from a seed for the product of each row. `earlier` holds the longest row."""
    lengths, seeds = np.diff(rows.start), seeds.astype(factors.dtype)

    def run(first: int, last: int) -> Numbers:
        adjoints, earlier = np.zeros_like(factors), np.empty(lengths.max(initial=0), factors.dtype)
        _product_adjoints(rows, factors, seeds, earlier, first, last, adjoints)
        return adjoints

    return sum_of_chunks(run, 4.0 * lengths, threads)


def piece_adjoints(corners: Corners, pieces: Pieces, seeds: Numbers, threads: int) -> Numbers:
    """The adjoints of the corners' entries, from a seed for each piece's value."""
    opened, entries = corners.opened, corners.entries
    if (np.diff(opened.corner_start) == 1).all():
        return product_adjoints(pieces.corners, entries, seeds, threads)
    batch = Batch(corners.background.layout, pieces, opened.widths, opened.corner_start, threads)
    return batch.adjoints(entries, seeds.astype(entries.dtype))


def corner_adjoints(corners: Corners, seeds: Numbers, threads: int) -> tuple[Numbers, Numbers]:
    """The adjoints of the tensors' entries, and of the messages and matrices, with the local values held fixed."""
    layout, _, state, *_ = corners.background
    entries, degrees, widest = len(state.entries), np.diff(layout.leg_start), corners.widest
    stage = np.diff(layout.entry_start) * np.where(layout.kinds == DENSE, 1, widest)
    arguments = layout, state, corners.halves, corners.tensors, corners.opened, seeds.astype(state.entries.dtype)

    def run(first: int, last: int) -> Numbers:
        adjoints = np.zeros(entries + len(state.messages), state.entries.dtype)
        tape = _Tape(
            marks=all_closed(layout),
            stages=np.empty(((degrees + 1) * stage).max(initial=1), adjoints.dtype),
            steps=np.empty((degrees.max(initial=0), 7), np.int64),
            scales=np.empty(degrees.max(initial=0)),
            adjoints=absorb_room(layout, adjoints.dtype, widest),
        )
        _corner_adjoints(*arguments, tape, first, last, adjoints[:entries], adjoints[entries:])
        return adjoints

    adjoints = sum_of_chunks(run, corners.steps, threads)
    return adjoints[:entries], adjoints[entries:]


@kernel(_nrt=False)
def _product_adjoints(
    rows: Lists, factors: Numbers, seeds: Numbers, earlier: Numbers, first: int, last: int, out: Numbers
) -> None:
    for row in range(first, last):
        begin, product = rows.start[row], seeds[row]
        for at in range(begin, rows.start[row + 1]):
            earlier[at - begin] = product
            product *= factors[rows.items[at]]
        product = out.dtype.type(1)
        for at in range(rows.start[row + 1] - 1, begin - 1, -1):
            out[rows.items[at]] += earlier[at - begin] * product
            product *= factors[rows.items[at]]


@routine
def _record(layout: Layout, state: LocalState, widths: Ints, tensor: int, tape: _Tape) -> tuple[int, float]:
    """Takes the steps of `absorb`, and keeps each stage. Returns the last one's size and log scale."""
    kind, first, last = layout.kinds[tensor], layout.leg_start[tensor], layout.leg_start[tensor + 1]
    size = states = layout.entry_start[tensor + 1] - layout.entry_start[tensor]
    set_scaled(tape.stages, plain_int(0), state.entries, layout.entry_start[tensor], size, 1.0)
    count, source, log_scale = 0, 0, 0.0
    for opening in range(2):
        before = 1
        for leg in range(first, last):
            dimension = layout.message_start[leg + 1] - layout.message_start[leg]
            if (tape.marks[leg] != CLOSED) != opening:
                before *= dimension if kind == DENSE and not opening else 1
                continue
            at, width = (tape.marks[leg], widths[leg]) if opening else (layout.message_start[leg], 1)
            after, target = size // (before * dimension) if kind == DENSE else states, tape.stages[source + size :]
            step, row = Step(kind, layout.masks[leg], at, dimension, width, before, after), tape.steps[count]
            absorb_leg(step, tape.stages[source:], state.messages, target)
            row[0], row[1], row[2], row[3], row[4], row[5], row[6] = (
                step.mask,
                at,
                dimension,
                width,
                before,
                after,
                source,
            )
            before *= width
            source, size = source + size, before * after
            tape.scales[count] = rescale(target, plain_int(0), size) if last - first > SAFE_DEGREE else 1.0
            log_scale += math.log(tape.scales[count]) if last - first > SAFE_DEGREE else 0.0
            count += 1
    return size, log_scale


@routine
def _step_back(
    step: Step, source: Numbers, vectors: Numbers, seeds: Numbers, out: Numbers, to_vectors: Numbers
) -> None:
    """The adjoint of `absorb_leg`: writes that of its source, and adds to that of its matrix."""
    kind, mask, at, dimension, width, before, after = step
    for i in range(before * after * (dimension if kind == DENSE else 1)):
        out[i] = 0.0
    for block in range(before):
        for column in range(width):
            row, into = block * after, (block * width + column) * after
            if kind == COPY:
                for j in range(after):
                    out[row + j] += seeds[into + j] * vectors[at + j * width + column]
                    to_vectors[at + j * width + column] += seeds[into + j] * source[row + j]
            elif kind == DENSE and after == 1:
                for i in range(dimension):
                    out[row * dimension + i] += seeds[into] * vectors[at + i * width + column]
                    to_vectors[at + i * width + column] += seeds[into] * source[row * dimension + i]
            elif kind == DENSE:
                for i in range(dimension):
                    add_scaled(out, row * dimension + i * after, seeds, into, after, vectors[at + i * width + column])
                    to_vectors[at + i * width + column] += dot(seeds, into, source, row * dimension + i * after, after)
            else:
                for i in range(dimension):
                    for j in range(after):
                        out[row + (j ^ i * mask)] += seeds[into + j] * vectors[at + i * width + column]
                        to_vectors[at + i * width + column] += seeds[into + j] * source[row + (j ^ i * mask)]


@kernel(_nrt=False)
def _corner_adjoints(
    layout: Layout,
    state: LocalState,
    halves: Lists,
    tensors: Ints,
    opened: Openings,
    seeds: Numbers,
    tape: _Tape,
    first: int,
    last: int,
    to_entries: Numbers,
    to_vectors: Numbers,
) -> None:
    for corner in range(first, last):
        tensor, begin, seeded = tensors[corner], opened.corner_start[corner], False
        for at in range(begin, opened.corner_start[corner + 1]):
            seeded |= seeds[at] != 0.0
        if not seeded:
            continue
        own = halves.items[halves.start[corner] : halves.start[corner + 1]]
        for half in own:
            tape.marks[layout.half_leg[half]] = opened.basis_start[layout.half_leg[half]]
        size, log_scale = _record(layout, state, opened.widths, tensor, tape)
        for half in own:
            tape.marks[layout.half_leg[half]] = CLOSED
        kind, origin, turn = layout.kinds[tensor], layout.entry_start[tensor], 0
        states = layout.entry_start[tensor + 1] - origin
        stride, factor = 1 if kind == DENSE else states, math.exp(log_scale - state.logs[tensor]) / state.phases[tensor]
        for i in range(size // stride):
            for j in range(stride):
                tape.adjoints[0, i * stride + j] = seeds[begin + i] * factor if kind == COPY or j == 0 else 0.0
        for count in range(layout.leg_start[tensor + 1] - layout.leg_start[tensor] - 1, -1, -1):
            row, later = tape.steps[count], tape.adjoints[turn]
            step, turn = Step(kind, row[0], row[1], row[2], row[3], row[4], row[5]), 1 - turn
            if tape.scales[count] != 1.0:
                for i in range(step.before * step.width * step.after):
                    later[i] *= 1.0 / tape.scales[count]
            _step_back(step, tape.stages[row[6] :], state.messages, later, tape.adjoints[turn], to_vectors)
        add_scaled(to_entries, origin, tape.adjoints[turn], plain_int(0), states, 1.0)
