"""Memory experiments as noiseless stim circuits, with an ancilla for each check."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
import stim

from bpdecode.codes._binary import supports
from bpdecode.codes._code import Code
from bpdecode.codes._families import GeneratedCode, ScheduledCode


def memory_circuit(code: Code, rounds: int, basis: str) -> stim.Circuit:
    """A noiseless circuit that keeps every logical qubit in `basis` through so many rounds of checks."""
    if not isinstance(code, GeneratedCode):
        if not code.is_css:
            raise ValueError(f"circuit noise needs a CSS code, and {code.name} is not one: bring a stim circuit for it")
        return _css_memory(code, rounds, basis)
    if basis != "Z" and "{basis}" not in code.stim_task:
        raise ValueError(f"the circuit of the {code.name} code has no choice of basis, so {basis!r} cannot be used")
    if code.family == "color" and rounds < 2:
        raise ValueError("the colour code's circuit needs at least 2 rounds")
    return stim.Circuit.generated(code.stim_task.format(basis=basis.lower()), distance=code.distance, rounds=rounds)


def _spaced(targets: Iterable[int]) -> str:
    return " ".join(map(str, targets))


def _css_memory(code: Code, rounds: int, basis: str) -> stim.Circuit:
    """One ancilla a check. Only the checks of `basis` become detectors, which keeps the error model small."""
    n, hx, hz = code.n, code.hx, code.hz
    x_count, count = hx.shape[0], hx.shape[0] + hz.shape[0]
    schedule = code.schedule if isinstance(code, ScheduledCode) else _one_basis_at_a_time(hx, hz)
    x_ancillas, z_ancillas = _spaced(range(n, n + x_count)), _spaced(range(n + x_count, n + count))
    cycle = []
    for layer in schedule:
        pairs = [(n + i, qubit) if i < x_count else (qubit, n + i) for i, qubit in enumerate(layer) if qubit >= 0]
        cycle += ["TICK", f"CX {_spaced(qubit for pair in pairs for qubit in pair)}"]
    cycle += ["TICK", f"MRX {x_ancillas}", f"MR {z_ancillas}"]

    checks, logicals, first = (hx, code.lx, -count) if basis == "X" else (hz, code.lz, x_count - count)
    results = range(first, first + checks.shape[0])

    def data_results(qubits: np.ndarray) -> str:
        return " ".join(f"rec[{qubit - n}]" for qubit in qubits)

    opening = [f"R{basis} {_spaced(range(n))}", f"RX {x_ancillas}", f"R {z_ancillas}", *cycle]
    opening += [f"DETECTOR({i}, 0) rec[{result}]" for i, result in enumerate(results)]
    middle = [*cycle, "SHIFT_COORDS(0, 1)"]
    middle += [f"DETECTOR({i}, 0) rec[{result}] rec[{result - count}]" for i, result in enumerate(results)]
    closing = [f"M{basis} {_spaced(range(n))}"]
    closing += [f"DETECTOR({i}, 1) rec[{results[i] - n}] {data_results(row)}" for i, row in enumerate(supports(checks))]
    closing += [f"OBSERVABLE_INCLUDE({i}) {data_results(row)}" for i, row in enumerate(supports(logicals))]
    start, repeated, end = (stim.Circuit("\n".join(lines)) for lines in (opening, middle, closing))
    return start + repeated * (rounds - 1) + end


def _one_basis_at_a_time(hx: sp.csr_matrix, hz: sp.csr_matrix) -> np.ndarray:
    """A schedule for any CSS code: all X checks, then all Z checks, each gate in the first layer that is free."""
    schedule: list[np.ndarray] = []
    for checks, offset in ((hx, 0), (hz, hx.shape[0])):
        layers: list[np.ndarray] = []
        busy: set[tuple[int, int]] = set()
        for check, qubits in enumerate(supports(checks), start=offset):
            for qubit in qubits:
                free = (t for t, layer in enumerate(layers) if layer[check] < 0 and (t, qubit) not in busy)
                time = next(free, len(layers))
                if time == len(layers):
                    layers.append(np.full(hx.shape[0] + hz.shape[0], -1))
                layers[time][check] = qubit
                busy.add((time, qubit))
        schedule += layers
    return np.array(schedule)
