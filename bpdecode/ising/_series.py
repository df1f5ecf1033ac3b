"""The high-temperature series of the cubic Ising ferromagnet with J = 1 and no field."""

import math

from numpy.polynomial import Polynomial

from bpdecode.network import real_number

CUBIC_BETA_CRITICAL = 0.2216546
# log Z per site, beyond log 2 + 3 log cosh(beta), in powers of tanh(beta).
_LOOPS = Polynomial([0, 0, 3, 22, 375 / 2, 1980, 24044, 319170, 18059031 / 4])(Polynomial([0, 0, 1]))


def cubic_series_log_z(beta: float) -> float:
    """log Z per site of the infinite cubic lattice, from its high-temperature series up to tanh(beta)^16.

    What is left out is about 1e-10 at beta = 0.1, 1e-7 at 0.15 and 4e-5 at 0.2.

    Raises:
        ValueError: from the transition at beta = 0.2216546 on, where the series diverges.
    """
    beta = real_number("beta", beta, least=0, below=CUBIC_BETA_CRITICAL)
    return math.log(2) + 3 * math.log(math.cosh(beta)) + float(_LOOPS(math.tanh(beta)))


def cubic_series_energy(beta: float) -> float:
    v = math.tanh(beta)
    return -3 * v - (1 - v**2) * float(_LOOPS.deriv()(v))


def cubic_series_specific_heat(beta: float) -> float:
    v = math.tanh(beta)
    return beta**2 * (1 - v**2) * float(3 - 2 * v * _LOOPS.deriv()(v) + (1 - v**2) * _LOOPS.deriv(2)(v))
