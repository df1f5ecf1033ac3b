"""Turns a share of a noisy circuit's faults into heralded erasures."""

import stim

_CHANNELS = ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR", "Z_ERROR")


def with_erasures(circuit: stim.Circuit, share: float) -> stim.Circuit:
    """Each channel and measurement keeps `1 - share` of its strength, and gives the rest to `HERALDED_ERASE`.

    A detector follows each herald. Loops stay loops, but for the first passes, which look back to before them.
    """
    return _Rewriter(share).rewritten(circuit)


class _Rewriter:
    """Heralds are measurements, so they move all the others in the record."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._places: list[int] = []  # in the new record, of each of the old measurements
        self._length = 0  # of the new record
        self._earliest = 0  # the first of the old measurements that was read since this was last set

    def rewritten(self, circuit: stim.Circuit) -> stim.Circuit:
        result = stim.Circuit()
        for item in circuit:
            if isinstance(item, stim.CircuitRepeatBlock):
                self._add_loop(result, item)
            else:
                self._add(result, item)
        return result

    def _add_loop(self, result: stim.Circuit, loop: stim.CircuitRepeatBlock) -> None:
        body, start, earliest = loop.body_copy(), len(self._places), self._earliest
        passes: list[stim.Circuit] = []
        while len(passes) < loop.repeat_count:
            first, length = len(self._places), self._length
            self._earliest = first
            passes.append(self.rewritten(body))
            earliest = min(earliest, self._earliest)
            if self._earliest >= start or self._length == length:
                break
        step, last, left = self._length - length, self._places[first:], loop.repeat_count - len(passes)
        self._places += [place + step * later for later in range(1, left + 1 if last else 0) for place in last]
        self._length, self._earliest = self._length + step * left, earliest
        steady = passes[-1]
        while passes and passes[-1] == steady:
            passes.pop()
        for early in passes:
            result += early
        result.append(stim.CircuitRepeatBlock(loop.repeat_count - len(passes), steady, tag=loop.tag))

    def _add(self, result: stim.Circuit, item: stim.CircuitInstruction) -> None:
        targets, arguments = [self._moved(target) for target in item.targets_copy()], item.gate_args_copy()
        is_measurement = item.num_measurements and item.name != "MPAD"
        if any(arguments) and (item.name in _CHANNELS or is_measurement):
            groups = [[target.qubit_value for target in group] for group in item.target_groups()]
            for size in sorted({len(group) for group in groups}):
                qubits = [qubit for group in groups if len(group) == size for qubit in group]
                self._erase(result, qubits, arguments[0] * self._share / size)
            arguments = [arguments[0] * (1 - self._share)]
            if not (arguments[0] or is_measurement):
                return
        result.append(stim.CircuitInstruction(item.name, targets, arguments, tag=item.tag))
        self._places += range(self._length, self._length + item.num_measurements)
        self._length += item.num_measurements

    def _erase(self, result: stim.Circuit, qubits: list[int], strength: float) -> None:
        detectors = "".join(f"\nDETECTOR rec[{lookback}]" for lookback in range(-len(qubits), 0))
        result.append_from_stim_program_text(f"HERALDED_ERASE({strength!r}) {' '.join(map(str, qubits))}{detectors}")
        self._length += len(qubits)

    def _moved(self, target: stim.GateTarget) -> stim.GateTarget:
        if not target.is_measurement_record_target:
            return target
        if (old := len(self._places) + target.value) < 0:
            raise ValueError(f"rec[{target.value}] looks back to before the circuit's first measurement")
        self._earliest = min(self._earliest, old)
        return stim.target_rec(self._places[old] - self._length)
