"""Exact results for the square Ising ferromagnet with J = 1 and no field."""

import cmath
import math

import numpy as np
from scipy import integrate, linalg, special

from bpdecode._basics import whole_number
from bpdecode.ising._lattice import lattice_size
from bpdecode.network import real_number

BETA_CRITICAL = math.log(1 + math.sqrt(2)) / 2
BETA_BP = math.log(2) / 2
_HOT = 2e-3  # below this beta the closed forms cancel, and three terms of the series are exact to rounding
_FARTHEST = 200


def onsager_log_z(beta: float) -> float:
    """Onsager's log Z per site of the infinite lattice, at inverse temperature `beta`."""
    beta = real_number("beta", beta, least=0)
    decay = math.exp(-4 * beta)
    modulus = 4 * math.sqrt(decay) * (1 - decay) / (1 + decay) ** 2  # 2 sinh(2 beta) / cosh(2 beta)^2

    def integrand(angle: float) -> float:
        return math.log((1 + math.sqrt(max(0.0, 1 - (modulus * math.sin(angle)) ** 2))) / 2)

    integral = integrate.quad(integrand, 0, math.pi / 2, epsabs=1e-13, epsrel=1e-13, limit=200, full_output=True)[0]
    return 2 * beta + math.log1p(decay) + integral / math.pi


def onsager_energy(beta: float) -> float:
    """Onsager's energy per site of the infinite lattice, which is -2 times the correlation of neighbouring spins."""
    beta = real_number("beta", beta, least=0)
    if beta < _HOT:
        v = math.tanh(beta)
        return -2 * (v + 2 * v**3 + 4 * v**5)
    tanh, comodulus = math.tanh(2 * beta), 2 * math.tanh(2 * beta) ** 2 - 1
    return -(1 + (2 / math.pi * comodulus * float(special.ellipkm1(comodulus**2)) if comodulus else 0)) / tanh


def onsager_specific_heat(beta: float) -> float:
    """Onsager's specific heat per site of the infinite lattice. It is inf at `BETA_CRITICAL`."""
    beta = real_number("beta", beta, least=0)
    if beta < _HOT:
        v = math.tanh(beta)
        return 2 * beta**2 * (1 - v**2) * (1 + 6 * v**2 + 20 * v**4)
    tanh, comodulus = math.tanh(2 * beta), 2 * math.tanh(2 * beta) ** 2 - 1
    if beta == BETA_CRITICAL or comodulus == 0:
        return math.inf
    if tanh == 1:
        return 0.0
    first, second = float(special.ellipkm1(comodulus**2)), float(special.ellipe(1 - comodulus**2))
    return (
        4 / math.pi * (beta / tanh) ** 2 * max(0.0, first - second - (1 - tanh**2) * (math.pi / 2 + comodulus * first))
    )


def yang_magnetisation(beta: float) -> float:
    """Yang's spontaneous magnetisation per site of the infinite lattice, with spins up; 0 up to `BETA_CRITICAL`."""
    beta = real_number("beta", beta, least=0)
    return max(0.0, 1 - math.sinh(2 * min(beta, 50)) ** -4) ** 0.125 if beta > BETA_CRITICAL else 0.0


def exact_correlation(beta: float, distance: int) -> float:
    """The mean product of two spins in one row of the infinite lattice, up to 200 apart, as a Toeplitz determinant."""
    beta, distance = real_number("beta", beta, least=0), whole_number("distance", distance, least=0)
    if distance > _FARTHEST:
        raise ValueError(f"distance must be at most {_FARTHEST}, not {distance}")
    v, dual = math.tanh(beta), math.exp(-2 * beta)

    def coefficient(number: int) -> float:
        def integrand(angle: float) -> float:
            turn = cmath.exp(1j * angle)
            return math.cos(cmath.phase((1 - v * dual * turn) * (v - dual / turn)) - number * angle)

        return (
            integrate.quad(integrand, 0, math.pi, epsabs=1e-14, epsrel=1e-13, limit=400, full_output=True)[0] / math.pi
        )

    column, row = ([coefficient(sign * number) for number in range(distance)] for sign in (1, -1))
    return float(np.linalg.det(linalg.toeplitz(column, row))) if distance else 1.0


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
