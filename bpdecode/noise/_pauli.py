"""Noise on the data qubits alone: Pauli channels, erasure, and their phenomenological form."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

from bpdecode._basics import dense, scalar, whole_number
from bpdecode._dem import CheckMatrices, modulo_two
from bpdecode.codes import ClassicalCode, Code, anticommutation, nullspace
from bpdecode.noise._direct import direct_circuit
from bpdecode.noise._noise import Noise, check_code, probability, rounds_for

Channel = tuple[float, float, float]
_SYMPLECTIC = {"X": [1, 0], "Y": [1, 1], "Z": [0, 1]}


@dataclasses.dataclass(frozen=True)
class PauliNoise(Noise):
    """X, Y or Z on each qubit, with the probabilities `p * shares`, and perfect measurements."""

    name: str
    p: float
    shares: Channel
    parameters: tuple[tuple[str, Any], ...] = ()

    @property
    def channel(self) -> Channel:
        """The probabilities of X, Y and Z."""
        return self.p * self.shares[0], self.p * self.shares[1], self.p * self.shares[2]

    def metadata(self, code: Code) -> dict[str, Any]:
        return super().metadata(code) | dict(self.parameters)

    def circuit(self, code: Code) -> stim.Circuit:
        return direct_circuit(*self.watched(code), self.channel, rounds=1, flip=0)

    def model(self, code: Code) -> CheckMatrices:
        checks, logicals = self.watched(code)
        mechanisms = self._mechanisms()
        errors = _single_qubit_errors("".join(mechanisms), code.n)
        return CheckMatrices(
            checks=anticommutation(checks, errors),
            priors=np.repeat(list(mechanisms.values()), code.n),
            observables=anticommutation(logicals, errors),
            stabilizers=_trivial_errors(code, "".join(mechanisms)),
        )

    def watched(self, code: Code) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """The checks and the logical operators that this noise can flip, in the code's order."""
        check_code(code)
        errors = _single_qubit_errors(self._letters(), code.n)
        kept = code.logicals[code.k :] if isinstance(code, ClassicalCode) else code.logicals
        checks, logicals = (rows[anticommutation(rows, errors).getnnz(axis=1) > 0] for rows in (code.checks, kept))
        return checks, logicals

    def _letters(self) -> str:
        return "".join(letter for letter, share in zip("XYZ", self.shares, strict=True) if share)

    def _mechanisms(self) -> dict[str, float]:
        rates = dict(zip("XYZ", independent_rates(self.channel), strict=True))
        return {letter: rate for letter, rate in rates.items() if rate} or dict.fromkeys(self._letters(), 0.0)


class Erasure(PauliNoise):
    """Each qubit is replaced by a random state with probability `p`, and the decoder is told which were."""

    def priors(self, erased: Any) -> np.ndarray:
        """The `priors=` of a decoder built by `Decoder.from_code` with this noise.

        Args:
            erased: bool[n] or bool[shots, n], true where a qubit was erased.

        Returns:
            float64[3n] or float64[shots, 3n]: 1/2 for X, Y and Z on an erased qubit, and 0 elsewhere.
        """
        return np.tile(np.where(dense(erased), 0.5, 0.0), 3)


@dataclasses.dataclass(frozen=True)
class Phenomenological(Noise):
    """Rounds of Pauli noise on the data, each followed by checks whose results can flip."""

    name: str
    p: float
    data: PauliNoise
    measurement: float | None
    rounds: int | None

    def metadata(self, code: Code) -> dict[str, Any]:
        fixed = {} if self.measurement is None else {"measurement": self.measurement}
        return super().metadata(code) | fixed | {"rounds": rounds_for(code, self.rounds)}

    def circuit(self, code: Code) -> stim.Circuit:
        flip = self.p if self.measurement is None else self.measurement
        return direct_circuit(*self.data.watched(code), self.data.channel, rounds_for(code, self.rounds), flip)


def bit_flip(p: float) -> Noise:
    """X on each qubit with probability `p`. Measurements are perfect.

    Examples:
        >>> from bpdecode import codes, noise
        >>> noise.bit_flip(0.1).circuit(codes.toric(3)).num_detectors  # the Z checks
        9
    """
    return _pauli_noise("bit_flip", p, (1, 0, 0))


def phase_flip(p: float) -> Noise:
    """Z on each qubit with probability `p`. Measurements are perfect.

    Examples:
        >>> from bpdecode import codes, noise
        >>> noise.phase_flip(0.1).circuit(codes.toric(3)).num_observables  # the logical X operators
        2
    """
    return _pauli_noise("phase_flip", p, (0, 0, 1))


def depolarizing(p: float) -> Noise:
    """X, Y or Z on each qubit, each with probability `p / 3`, for `p` up to 3/4. Measurements are perfect.

    Examples:
        >>> from bpdecode import codes, noise
        >>> noise.depolarizing(0.1).circuit(codes.toric(3)).num_detectors
        18
    """
    return _pauli_noise("depolarizing", probability(p, "a depolarizing rate", most=0.75), (1 / 3, 1 / 3, 1 / 3))


def biased(p: float, *, bias: float = 10.0) -> Noise:
    """Pauli noise that favours Z. Y is one error, seen by both kinds of check. Measurements are perfect.

    Args:
        p: The probability of any error on a qubit.
        bias: pz / (px + py), with px = py. 0.5 is depolarizing noise and infinity is Z alone.

    Examples:
        >>> from bpdecode import codes, noise
        >>> noise.biased(0.1, bias=100).metadata(codes.toric(3))
        {'noise': 'biased', 'p': 0.1, 'bias': 100.0}
    """
    bias = scalar(bias)
    if not isinstance(bias, numbers.Real) or not float(bias) > 0:
        raise ValueError(f"bias must be a number above 0, not {bias!r}")
    rest = 1 / (1 + float(bias))
    label = float(bias) if math.isfinite(bias) else "inf"
    return _pauli_noise("biased", p, (rest / 2, rest / 2, 1 - rest), bias=label)


def pauli(px: float, py: float, pz: float) -> Noise:
    """X, Y or Z on each qubit with the given probabilities. Measurements are perfect.

    Raises:
        ValueError: No independent X, Y and Z errors make this channel, as when exactly one of the three is zero.

    Examples:
        >>> from bpdecode import noise
        >>> noise.pauli(0.01, 0.01, 0.08).p
        0.1
    """
    channel = probability(px, "px"), probability(py, "py"), probability(pz, "pz")
    p = probability(math.fsum(channel), "px + py + pz")
    x, y, z = (rate / p if p else 1 / 3 for rate in channel)
    return _pauli_noise("pauli", p, (x, y, z), shares=":".join(f"{share:.6g}" for share in (x, y, z)))


def erasure(p: float) -> Erasure:
    """Heralded erasure of each qubit with probability `p`. Measurements are perfect.

    Its `model` and `circuit` are what a decoder sees without the heralds: depolarizing noise of strength 3p/4. Its
    method `priors(erased)` turns heralds, bool[shots, n], into the `priors=` of the decode methods, float64[shots, 3n].
    For erasure in a circuit, see the `heralded` of `uniform` and `si1000`.

    Examples:
        >>> from bpdecode import noise
        >>> noise.erasure(0.3).priors([True, False]).tolist()
        [0.5, 0.0, 0.5, 0.0, 0.5, 0.0]
    """
    return Erasure("erasure", probability(p, "p"), (0.25, 0.25, 0.25))


def phenomenological(
    p: float, *, measurement: float | None = None, rounds: int | None = None, data: str = "bit_flip"
) -> Noise:
    """Rounds of data noise and faulty checks, closed by one perfect round.

    Args:
        p: The strength of the noise on the data before each round.
        measurement: The probability that a check's result flips. Defaults to `p`.
        rounds: The number of noisy rounds. Defaults to the code's distance.
        data: "bit_flip" or "depolarizing".

    Examples:
        >>> from bpdecode import codes, noise
        >>> noise.phenomenological(0.02, rounds=4).circuit(codes.repetition(3)).num_detectors
        10
    """
    if data not in ("bit_flip", "depolarizing"):
        raise ValueError(f"data must be 'bit_flip' or 'depolarizing', not {data!r}")
    channel = bit_flip(p) if data == "bit_flip" else depolarizing(p)
    assert isinstance(channel, PauliNoise)
    return Phenomenological(
        name="phenomenological" if data == "bit_flip" else "phenomenological_depolarizing",
        p=channel.p,
        data=channel,
        measurement=None if measurement is None else probability(measurement, "measurement"),
        rounds=None if rounds is None else whole_number("rounds", rounds, least=1),
    )


def independent_rates(channel: Channel) -> Channel:
    """The probabilities of independent X, Y and Z errors whose product is exactly the channel.

    The channel scales the Pauli operator i by 1 - 2 (p_j + p_k), and independent errors by (1 - 2 q_j)(1 - 2 q_k).
    """
    px, py, pz = channel
    if sum(rate > 0 for rate in channel) <= 1:
        return channel
    flips = 2 * np.array([py + pz, px + pz, px + py])
    erased = np.abs(flips - 1) < 1e-14
    negative = flips > 1
    if erased.sum() >= 2:  # one error of probability 1/2 erases two operators, and another scales the third
        survivor = int(erased.argmin())
        rates = np.full(3, 0.5)
        if not erased.all():
            rates[survivor - 1], rates[survivor - 2] = flips[survivor] / 2, 0
    elif erased.any() or negative.sum() % 2:
        rates = np.full(3, -1.0)
    else:
        logs = np.log1p(-np.where(negative, 2 - flips, flips))
        rates = -np.expm1(logs.sum() / 2 - logs) / 2
        rates[np.abs(rates) < 1e-14 * flips.max()] = 0
        if negative.any():
            rates = np.where(negative | (rates < 0), rates, 1 - rates)
    if rates.min() < 0:
        raise ValueError(
            f"no independent X, Y and Z errors give the channel px={px:g}, py={py:g}, pz={pz:g}, so it has no exact "
            "error model: each of the three times 1 - p must reach the product of the other two"
        )
    return float(rates[0]), float(rates[1]), float(rates[2])


def _pauli_noise(name: str, p: float, ratios: Channel, /, **parameters: Any) -> PauliNoise:
    noise = PauliNoise(name, probability(p, "p"), ratios, tuple(parameters.items()))
    independent_rates(noise.channel)
    return noise


def _single_qubit_errors(letters: str, n: int) -> sp.csr_matrix:
    """One operator a row: the first letter on each qubit, then the second letter on each, and so on."""
    return modulo_two(sp.kron([_SYMPLECTIC[letter] for letter in letters], sp.identity(n), "csr"))


def _trivial_errors(code: Code, letters: str) -> sp.csr_matrix:
    """Sparse generators of the sets of mechanisms that flip no check and no logical operator."""
    x, z = code.checks[:, : code.n], code.checks[:, code.n :]
    # A check holds a letter's partner where it anticommutes with the letter.
    against = {"X": z, "Y": modulo_two(x + z), "Z": x}
    if len(letters) == 3:
        y = x.multiply(z)
        rows = sp.vstack([sp.hstack([x - y, y, z - y]), sp.hstack([sp.identity(code.n)] * 3)])
    elif len(letters) == 2:
        rows = sp.hstack([against[letters[1]], against[letters[0]]])
    else:
        # Only products of checks that are made of this letter alone can occur.
        foreign, own = against[letters], z if letters == "Z" else x
        mixed = foreign.getnnz(axis=1) > 0
        rows = own[~mixed]
        if own[mixed].nnz:
            rows = sp.vstack([rows, nullspace(foreign[mixed].T) @ own[mixed]])
    rows = modulo_two(sp.csr_matrix(rows))
    return rows[rows.getnnz(axis=1) > 0]
