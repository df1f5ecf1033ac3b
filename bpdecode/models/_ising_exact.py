"""The exact log Z of the square Ising ferromagnet with J = 1 and no field."""

import math

import numpy as np
from scipy import integrate, special

from bpdecode.models._ising import lattice_size
from bpdecode.network._options import real_number

BETA_CRITICAL = math.log(1 + math.sqrt(2)) / 2
BETA_BP = math.log(2) / 2


def onsager_log_z(beta: float) -> float:
    """Onsager's log Z per site of the infinite lattice, at inverse temperature `beta`."""
    beta = real_number("beta", beta, least=0)
    decay = math.exp(-4 * beta)
    modulus = 4 * math.sqrt(decay) * (1 - decay) / (1 + decay) ** 2  # 2 sinh(2 beta) / cosh(2 beta)^2

    def integrand(angle: float) -> float:
        return math.log((1 + math.sqrt(max(0.0, 1 - (modulus * math.sin(angle)) ** 2))) / 2)

    integral = integrate.quad(integrand, 0, math.pi / 2, epsabs=1e-13, epsrel=1e-13, limit=200, full_output=True)[0]
    return 2 * beta + math.log1p(decay) + integral / math.pi


def exact_log_z(size: int, beta: float) -> float:
    """Kaufman's log Z of the whole periodic lattice of `size` by `size` sites, at inverse temperature `beta`."""
    size, beta = lattice_size(size), real_number("beta", beta, least=0)
    if beta < 1e-100 or beta > 100:  # only the free spins, or only the two ground states, count
        return size * size * math.log(2) if beta < 1 else math.log(2) + 2 * beta * size * size
    sinh = math.sinh(2 * beta)
    # cosh(gamma) - 1 for each mode, in a form that does not cancel at the critical point.
    excess = (sinh - 1) ** 2 / sinh + 2 * np.sin(np.pi * np.arange(2 * size) / (2 * size)) ** 2
    gamma = 2 * np.arcsinh(np.sqrt(excess / 2))
    logs, signs = [], []
    for modes, sign in ((gamma[1::2], 1.0), (gamma[::2], math.copysign(1.0, sinh - 1))):
        with np.errstate(divide="ignore"):  # the zero mode vanishes at the critical point, where it changes sign
            for rest in (np.log1p(np.exp(-size * modes)), np.log(-np.expm1(-size * modes))):
                logs.append(np.sum(size * modes / 2 + rest))
        signs += [1.0, sign]
    return float(size * size / 2 * math.log(2 * sinh) - math.log(2) + special.logsumexp(logs, b=signs))
