"""Memory experiments whose checks are measured directly, with no gates."""

import scipy.sparse as sp
import stim

from bpdecode.files import check_circuit_size


def direct_circuit(
    checks: sp.csr_matrix, logicals: sp.csr_matrix, channel: tuple[float, float, float], rounds: int, flip: float
) -> stim.Circuit:
    """Rounds of a Pauli channel, each followed by the checks, whose results flip with probability `flip`.

    Perfect measurements open and close the experiment. If the rounds are perfect too, they close it themselves.
    """
    count, n = checks.shape[0], checks.shape[1] // 2
    products = " ".join("*".join(factors) for factors in _pauli_targets(checks))
    observe = [f"OBSERVABLE_INCLUDE({i}) {' '.join(factors)}" for i, factors in enumerate(_pauli_targets(logicals))]
    compare = [f"DETECTOR rec[{i - count}] rec[{i - 2 * count}]" for i in range(count)]
    noisy_round = [f"PAULI_CHANNEL_1({', '.join(map(repr, channel))}) {' '.join(map(str, range(n)))}"]
    noisy_round += [f"MPP({flip!r}) {products}" if flip else f"MPP {products}", *compare]
    closing = [f"MPP {products}", *compare] if flip else []
    opening = stim.Circuit("\n".join([f"MPP {products}", *observe]))
    circuit = opening + stim.Circuit("\n".join(noisy_round)) * rounds + stim.Circuit("\n".join(closing + observe))
    check_circuit_size(circuit)
    return circuit


def _pauli_targets(operators: sp.csr_matrix) -> list[list[str]]:
    n = operators.shape[1] // 2
    letters = sp.csr_matrix(operators[:, :n] + 2 * operators[:, n:]).sorted_indices()
    return [
        [f"{'_XZY'[letter]}{qubit}" for qubit, letter in zip(row.indices, row.data, strict=True)] for row in letters
    ]
