"""Sums every error of a small window, which makes its classes exact.

A window with few spins lists their settings. One with few detectors and observables runs a trellis, whose states are
all the syndromes and classes. Either fills in, for each class, the least energy and the sum relative to it.
"""

import math

import numpy as np

from bpdecode._native import Floats, Reals, Record, Words, counter, inlined, on_demand, region_sum
from bpdecode.decoding._gf2 import (
    Basis,
    Pool,
    combine,
    extend,
    gather,
    has,
    list_bits,
    list_slots,
    restart,
    toggle,
    toggle_move,
)
from bpdecode.decoding._model import BY_SPINS, MOST_EXACT_SPINS, Columns, Windows
from bpdecode.decoding._search import ActiveWindow
from bpdecode.decoding._sums._rivals import Rivals, add_rival

_NEGLIGIBLE = 36.0  # nats


class ExactSums(Record):
    """Sized by the windows' plans, which hold for any priors. With `lightest_only`, a class counts for one error."""

    def __init__(self, columns: Columns, windows: Windows, lightest_only: bool) -> None:
        by_spins = windows.exact == BY_SPINS
        self.lightest_only = lightest_only
        self.moves = Pool(Basis(columns, int(windows.rows[by_spins].max(initial=0))))
        slots, states = len(self.moves.slot_costs), 1 << int(windows.state_bits.max())
        self.spins = np.zeros(MOST_EXACT_SPINS, np.int64)  # each one's move; those that keep the class come first
        self.patterns = np.zeros(slots, np.int32)  # by slot: the spins that hold it
        self.weights, self.biases = np.zeros(slots, np.float64), np.ones(slots, np.float64)
        self.setting_energies = np.zeros(1 << MOST_EXACT_SPINS if by_spins.any() else 0, np.float64)

        self.state_energies, self.state_totals = np.zeros(states, np.float64), np.zeros(states, np.float64)
        steps = np.diff(windows.codes.start).astype(np.int64) << windows.state_bits
        self.took = np.zeros(steps.max(), np.uint8)  # by column and state: whether its lightest error holds the column

        classes = 1 << int(windows.class_bits.max())
        self.num_classes = counter()  # the error's own comes first
        self.energies = np.zeros(classes, np.float64)  # over the error's
        self.totals = np.zeros(classes, np.float64)
        self.lightest = np.zeros(classes, np.int64)  # a setting, or a state
        self.own_move, self.move = np.zeros(columns.words, np.int64), np.zeros(columns.words, np.int64)
        self.listed = np.zeros(columns.size, np.int32)


@on_demand
def sum_exactly(
    stage: ExactSums, window: ActiveWindow, costs: Floats, odds: Reals, horizon: float, error: Words, rivals: Rivals
) -> float:
    """Moves the error to its class's lightest member, and adds each class within `horizon` nats as a rival.

    Returns the log Z of the error's class over its weight.
    """
    first, last, by_spins = window.first_word, window.last_word, window.windows.exact[window.number] == BY_SPINS
    if by_spins:
        _list_settings(stage, window, costs, odds, error)
    else:
        _run_trellis(stage, window, odds, error)
    own = 0.0
    for entry in range(stage.num_classes):
        log_z = (0.0 if stage.lightest_only else math.log(stage.totals[entry])) - stage.energies[entry]
        if entry and not log_z > own - horizon:
            continue
        move, label = stage.move if entry else stage.own_move, 0
        for word in range(first, last):
            move[word] = stage.own_move[word] if entry else 0
        if by_spins:
            for spin in range(stage.moves.size):
                if stage.lightest[entry] >> spin & 1:
                    toggle_move(stage.moves, stage.spins[spin], move)
        else:
            _trace_back(stage, window, stage.lightest[entry], error, move)
        if not entry:
            own = log_z
            continue
        for index in range(list_bits(move, first, last, stage.listed)):
            label ^= window.model.labels[stage.listed[index]]
        add_rival(rivals, window, move, label, log_z - own, -math.inf, 0.0)
    for word in range(first, last):
        error[word] ^= stage.own_move[word]
    return own + stage.energies[0]


@inlined
def _list_settings(stage: ExactSums, window: ActiveWindow, costs: Floats, odds: Reals, error: Words) -> None:
    """Makes the whole window one region."""
    moves, basis, energies = stage.moves, stage.moves.basis, stage.setting_energies
    restart(basis, window.detectors, window.height, window.syndrome)
    extend(basis, window.columns, 0, window.width)
    gather(moves, costs, error, basis.num_free, basis.num_free + 1)
    size, inner = moves.size, 0
    for move in range(size):  # elimination on the labels
        label = moves.labels[move]
        stage.spins[size - 1 - (move - inner) if label else inner] = move
        inner += label == 0
        for other in range(move + 1, size):
            if moves.labels[other] & label & -label:
                combine(moves, other, move)
    for slot in range(moves.num_slots):
        stage.patterns[slot], stage.weights[slot] = 0, 0.0
    for spin in range(size):
        for entry in range(list_slots(moves, stage.spins[spin])):
            slot = moves.listed[entry]
            stage.patterns[slot] |= 1 << spin
            stage.weights[slot] = math.copysign(math.log(odds[moves.slot_columns[slot]]), moves.slot_costs[slot])
    region_sum(stage.patterns, stage.weights, stage.biases, moves.num_slots, size, energies)
    stage.num_classes = 1 << size - inner
    for entry in range(stage.num_classes):
        least, total = entry << inner, 0.0
        for setting in range(entry << inner, entry + 1 << inner):
            least = setting if energies[setting] < energies[least] else least
        for setting in range(entry << inner, entry + 1 << inner):
            excess = energies[setting] - energies[least]
            total += math.exp(-excess) if excess < _NEGLIGIBLE else 0.0
        stage.energies[entry], stage.totals[entry], stage.lightest[entry] = energies[least], total, least


@inlined
def _run_trellis(stage: ExactSums, window: ActiveWindow, odds: Reals, error: Words) -> None:
    windows, number, energies, totals = window.windows, window.number, stage.state_energies, stage.state_totals
    states, own_state, own_energy = 1 << windows.state_bits[number], 0, 0.0
    for state in range(states):
        energies[state], totals[state] = math.inf if state else 0.0, 1.0
    for step in range(windows.codes.start[number + 1] - windows.codes.start[number]):
        column, code = _step(window, step)
        cost = -math.log(odds[column])
        if has(error, column):
            own_state, own_energy = own_state ^ code, own_energy + cost
        for one in range(states):
            two = one ^ code
            if one < two:  # no column's code is 0, since each flips something
                first, second = (energies[one], totals[one]), (energies[two], totals[two])
                energies[one], totals[one], stage.took[step * states + one] = _either(first, second, cost)
                energies[two], totals[two], stage.took[step * states + two] = _either(second, first, cost)
    stage.num_classes = 1 << windows.class_bits[number]
    for entry in range(stage.num_classes):
        state = stage.lightest[entry] = own_state ^ entry
        stage.energies[entry], stage.totals[entry] = energies[state] - own_energy, totals[state]


@inlined
def _either(without: tuple[float, float], before: tuple[float, float], cost: float) -> tuple[float, float, bool]:
    """Joins the errors that reach a state without a column to those that reach it through the column."""
    through = before[0] + cost
    excess = abs(through - without[0])  # NaN where neither reaches it
    share = math.exp(-excess) if excess < _NEGLIGIBLE else 0.0
    if through < without[0]:
        return through, before[1] + share * without[1], True
    return without[0], without[1] + share * before[1], False


@inlined
def _step(window: ActiveWindow, step: int) -> tuple[int, int]:
    columns, codes = window.windows.columns, window.windows.codes
    return columns.items[columns.start[window.number] + step], codes.items[codes.start[window.number] + step]


@inlined
def _trace_back(stage: ExactSums, window: ActiveWindow, state: int, error: Words, move: Words) -> None:
    """Adds to `move` the difference between the error and the lightest one that reaches a state."""
    start, bits = window.windows.codes.start, window.windows.state_bits[window.number]
    for step in range(start[window.number + 1] - start[window.number] - 1, -1, -1):
        column, code = _step(window, step)
        took = stage.took[(step << bits) + state] != 0
        state ^= code if took else 0
        if took != has(error, column):
            toggle(move, column)
