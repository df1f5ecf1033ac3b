"""What every noise model offers, and the checks on their arguments."""

import abc
import numbers
from typing import Any

import stim

from bpdecode._basics import scalar
from bpdecode._dem import CheckMatrices
from bpdecode.codes import Code

MAX_ROUNDS = 1_000_000


class Noise(abc.ABC):
    """A noise model. The functions of `bpdecode.noise` make them.

    Attributes:
        name: What results call this model.
        p: Its strength, which a threshold study varies.
    """

    name: str
    p: float

    @abc.abstractmethod
    def circuit(self, code: Code) -> stim.Circuit:
        """A stim circuit that samples this noise on `code`, with the detectors and observables of `model`."""

    def model(self, code: Code) -> stim.Circuit | CheckMatrices:
        """What `Decoder.from_code` decodes: check matrices with stabilizers where it has them, or else the circuit."""
        return self.circuit(code)

    def metadata(self, code: Code) -> dict[str, Any]:
        """The parameters that results record, as JSON values. Those that vary with `p` are left out."""
        return {"noise": self.name, "p": self.p}


def probability(value: Any, name: str, *, most: float = 1.0) -> float:
    """`value` as a float, refusing anything outside [0, most]."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) <= most:
        raise ValueError(f"{name} must be a probability from 0 to {most:g}, not {value}")
    return float(value)


def rounds_for(code: Code, rounds: int | None) -> int:
    """The number of rounds, which defaults to the code's distance."""
    rounds = code.distance if rounds is None else rounds
    if rounds is None:
        raise ValueError(f"the distance of {code.name} is not known, so give its distance or the number of rounds")
    if rounds > MAX_ROUNDS:
        raise ValueError(f"{rounds} rounds are more than the limit of {MAX_ROUNDS:,}")
    return rounds


def check_code(code: Code) -> None:
    """Refuses what is not a code, or has nothing to protect."""
    if not isinstance(code, Code):
        raise TypeError(f"code must come from bpdecode.codes, not be {code!r}")
    if not code.k:
        raise ValueError(f"{code.name} has no logical qubit: its checks fix all {code.n} qubits")
