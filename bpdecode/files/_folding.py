"""Finds out whether stim will fold a circuit's long loops, since it cannot be stopped once it is unrolling one.

stim works backwards through a loop until the detectors' reach over the qubits repeats. So a trial circuit with few
passes shows the same periods as the real one, provided that each loop lost a whole number of its periods.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator

import stim

from bpdecode.files._limits import TooLargeError, unrolled_terms

_FIRST_PASSES, _GROWTH = 8, 4
_MOST_WORK = 2 * 10**9  # passes times terms, as detectors can pile up on a qubit in a loop that has no period
_MOST_TRIALS = 200
_NO_PERIOD = ". stim finds no period in one of its loops, and would unroll it"
_MARK = re.compile(r"^ *(?:shift_detectors\[(enter|pass) (\d+)\]|repeat\[(\d+)\]|(\}))", re.MULTILINE)


def check_folds(circuit: stim.Circuit, check_size: Callable[[stim.Circuit], None]) -> None:
    """Calls `check_size` on the circuit with only a few periods of each loop that stim folds."""
    quiet, fault = circuit.without_noise().without_tags(), ""
    counts = list(_counts(quiet))
    least, periods, modulus = [_FIRST_PASSES] * len(counts), [1] * len(counts), 1
    for attempt in range(_MOST_TRIALS):
        steps = [math.lcm(period, modulus) for period in periods]
        passes = [min(n, low + (n - low) % step) for n, low, step in zip(counts, least, steps, strict=True)]
        try:
            check_size(_shortened(circuit, iter(passes)))
        except TooLargeError as error:
            if fault:
                break
            raise TooLargeError(f"{error}{_NO_PERIOD * bool(attempt)}") from None
        trial = _shortened(quiet, iter(passes), itertools.count())
        try:
            found, fault = _periods(trial, len(counts)), ""
        except (ValueError, IndexError) as error:
            # Losing part of a period can leave an observable random, and losing passes can lose a record.
            fault, is_short = str(error), isinstance(error, IndexError)
            if passes == counts:
                break
            if is_short or modulus >= max(least):
                least = [_grown(low, trial) for low in least]
            modulus += not is_short
            continue
        doubted = [k for k, n in enumerate(counts) if passes[k] < n and (not found[k] or (n - passes[k]) % found[k])]
        if not doubted:
            return
        for loop in doubted:
            periods[loop] = math.lcm(periods[loop], found[loop] or 1)
            least[loop] = least[loop] if found[loop] else _grown(least[loop], trial)
    if fault:
        raise ValueError(fault)
    check_size(circuit)


def _grown(passes: int, trial: stim.Circuit) -> int:
    """The passes to try next. Once trials are too dear, that is all of them."""
    return _GROWTH * passes if _GROWTH**2 * passes * unrolled_terms(trial) <= _MOST_WORK else 1 << 63


def _counts(circuit: stim.Circuit) -> Iterator[int]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield item.repeat_count
            yield from _counts(item.body_copy())


def _shortened(circuit: stim.Circuit, passes: Iterator[int], numbers: Iterator[int] | None = None) -> stim.Circuit:
    """With `numbers`, each loop gets one, and marks that show in the model where it is entered and where it passes."""
    trial, done = stim.Circuit(), 0
    for place, item in enumerate(circuit):
        if isinstance(item, stim.CircuitRepeatBlock):
            trial += circuit[done:place]
            count, number, done = next(passes), "" if numbers is None else str(next(numbers)), place + 1
            body = _shortened(item.body_copy(), passes, numbers)
            if number:
                trial.append("SHIFT_COORDS", [], 0, tag=f"enter {number}")
                body.append("SHIFT_COORDS", [], 0, tag=f"pass {number}")
            trial.append(stim.CircuitRepeatBlock(count, body, tag=number))
    return trial + circuit[done:]


def _periods(trial: stim.Circuit, loops: int) -> list[int]:
    """For each loop, a period in passes that holds wherever it is entered, or 0 if stim unrolled it somewhere."""
    unfolded, periods, open_loops = [0] * loops, [1] * loops, []
    for mark, marked, opened, closed in _MARK.findall(str(trial.detector_error_model(allow_gauge_detectors=True))):
        if opened:
            open_loops.append([int(opened), 0])
        elif closed:
            loop, period = open_loops.pop()
            unfolded[loop], periods[loop] = unfolded[loop] - 1, math.lcm(periods[loop], period)
        elif mark == "enter":
            unfolded[int(marked)] += 1
        elif open_loops and open_loops[-1][0] == int(marked):
            open_loops[-1][1] += 1
    return [0 if left else period for left, period in zip(unfolded, periods, strict=True)]
