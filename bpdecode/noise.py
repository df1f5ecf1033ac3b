"""Noise models, which `Decoder.from_code(code, noise)` joins with a code.

`noise.circuit(code)` is a stim circuit that samples the shots of that decoder.

With perfect measurements, the detectors are the code's checks that the noise can flip, and the observables are its
logical operators that the noise can flip, both in the code's order. For a CSS code that is `hz` and `lz` under bit
flips, and `hx` then `hz`, `lx` then `lz` under depolarizing noise. The error mechanisms are X on each qubit, then Y,
then Z, leaving out a kind that never occurs.
"""

from bpdecode.models._circuit_noise import si1000, uniform
from bpdecode.models._names import noise_by_name as by_name
from bpdecode.models._noise import Noise
from bpdecode.models._pauli_noise import biased, bit_flip, depolarizing, erasure, pauli, phase_flip, phenomenological

__all__ = [
    "Noise",
    "biased",
    "bit_flip",
    "by_name",
    "depolarizing",
    "erasure",
    "pauli",
    "phase_flip",
    "phenomenological",
    "si1000",
    "uniform",
]
