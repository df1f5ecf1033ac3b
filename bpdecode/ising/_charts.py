"""The numbers behind the Ising figures. Every value of log Z is per site."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bpdecode.ising._exact import BETA_BP, BETA_CRITICAL, exact_log_z, onsager_log_z, onsager_specific_heat
from bpdecode.ising._ferromagnet import Ferromagnet
from bpdecode.ising._lattice import square_lattice
from bpdecode.network import Contraction, Reals, contract, propagate

_ORDERS = (4, 6, 8, 10)
_SIZE = 20
_BULK_SIZE = 12  # no loop up to the highest order winds around it, so its terms are the infinite lattice's
_BETAS = {"0.2": 0.2, "0.3": 0.3, "beta_BP": BETA_BP, "0.4": 0.4, "0.5": 0.5}
_LOCAL_FIELD = 0.1
_NUDGE = 1e-4  # of beta, for second derivatives


class Curve(NamedTuple):
    """Values at a chart's `x`, and how to draw them as a matplotlib format such as `"C0o--"`."""

    name: str
    values: Any
    style: str


class Chart(NamedTuple):
    """Curves over one axis, which is called `x_name`."""

    name: str
    title: str
    x_name: str
    x: Any
    y_name: str
    curves: list[Curve]
    logarithmic: bool = False


class Maps(NamedTuple):
    """Values `[size, size]` on the lattice, for each named case."""

    name: str
    title: str
    panels: dict[str, Reals]


def all_charts(threads: int | None) -> Iterator[Chart | Maps]:
    """Computes one figure after another."""

    def expand(size: int, beta: float, **options: Any) -> Contraction:
        return contract(square_lattice(size, beta), order=_ORDERS[-1], threads=threads, **options)

    yield _bp_against_onsager()
    yield from _orders_near_the_transition(expand)
    yield _clusters_against_loops(expand)
    yield from _loop_sizes(expand)
    yield _landscape()
    yield _two_fixed_points(expand)
    yield _response()
    yield _specific_heat()
    yield from _observables(threads)
    yield _correlations(threads)


def _bethe_log_z(beta: float) -> float:
    return propagate(square_lattice(3, beta)).log_z.real / 9


def _by_order(result: Contraction, size: int) -> Reals:
    """BP's value, and then that of each order."""
    return np.array([result.log_z_at(order).real for order in (0, *_ORDERS)]) / size**2


def _through_beta_bp(first: float, last: float, points: int) -> Reals:
    return np.union1d(np.linspace(first, last, points).round(10), [BETA_BP])


def _bp_against_onsager() -> Chart:
    betas = _through_beta_bp(0, 0.7, 71)
    curves = [
        Curve("Onsager", [onsager_log_z(beta) for beta in betas], "k-"),
        Curve("BP", [_bethe_log_z(beta) for beta in betas], "C3--"),
    ]
    return Chart("bp_onsager", "BP against the exact solution", "beta", betas, "log Z per site", curves)


def _orders_near_the_transition(expand: Callable[..., Contraction]) -> Iterator[Chart]:
    betas = _through_beta_bp(0.25, 0.45, 41)
    exact = np.array([onsager_log_z(beta) for beta in betas])
    bp, *orders = np.transpose([_by_order(expand(_BULK_SIZE, beta), _BULK_SIZE) for beta in betas])
    curves = [Curve("BP", bp, "C7--")]
    curves += [Curve(f"order {order}", orders[i], f"C{i}-") for i, order in enumerate(_ORDERS)]
    with_exact = [*curves, Curve("Onsager", exact, "k:")]
    yield Chart("orders", "Cluster corrections", "beta", betas, "log Z per site", with_exact)
    errors = [curve._replace(values=np.abs(curve.values - exact)) for curve in curves]
    yield Chart("order_errors", "Distance from Onsager", "beta", betas, "error per site", errors, logarithmic=True)


def _clusters_against_loops(expand: Callable[..., Contraction]) -> Chart:
    curves = []
    for expansion, style in (("cluster", "C0{}--"), ("loop", "C3{}:")):
        for size, marker in ((10, "o"), (20, "s"), (30, "x")):
            values = _by_order(expand(size, BETA_BP, expansion=expansion), size)
            errors = np.abs(values - exact_log_z(size, BETA_BP) / size**2)
            curves.append(Curve(f"{expansion} L={size}", errors, style.format(marker)))
    title = "Clusters against loops at beta_BP"
    return Chart("clusters_loops", title, "order", (0, *_ORDERS), "error per site", curves, logarithmic=True)


def _loop_sizes(expand: Callable[..., Contraction]) -> Iterator[Chart]:
    betas = _through_beta_bp(0.1, 0.6, 51)
    means = {beta: expand(_BULK_SIZE, beta).decay.mean for beta in betas}
    curves = [
        Curve(f"weight {weight}", [means[beta][weight] for beta in betas], f"C{i}-") for i, weight in enumerate(_ORDERS)
    ]
    yield Chart("loop_means", "The mean loop contribution", "beta", betas, "mean |Z_l|", curves, logarithmic=True)
    curves = [
        Curve(f"beta={name}", [means[_BETAS[name]][weight] for weight in _ORDERS], f"C{i}o-")
        for i, name in enumerate(("0.2", "beta_BP", "0.5"))
    ]
    yield Chart("loop_decay", "The decay of the loops", "weight", _ORDERS, "mean |Z_l|", curves, logarithmic=True)


def _landscape() -> Chart:
    """How far the message (cos, sin) moves in one update, in the basis where the paramagnet's is (1, 0)."""
    angles = np.linspace(-1, 1, 401)
    messages = np.column_stack([np.cos(angles), np.sin(angles)])
    curves = []
    for i, (name, beta) in enumerate(_BETAS.items()):
        half_bond = np.array([[1, 1], [1, -1]]) * [1, math.sqrt(math.tanh(beta))]
        sent = (messages @ half_bond.T) ** 3 @ half_bond
        sent /= np.linalg.norm(sent, axis=1, keepdims=True)
        curves.append(Curve(f"beta={name}", np.linalg.norm(sent - messages, axis=1), f"C{i}-"))
    return Chart("landscape", "Fixed points are the zeros", "theta", angles, "change of the message", curves)


def _two_fixed_points(expand: Callable[..., Contraction]) -> Chart:
    curves = []
    for i, beta in enumerate((0.3, 0.4, 0.5)):
        for name, start, style in (("iterated", "random", "o-"), ("paramagnet", "uniform", "x--")):
            errors = np.abs(_by_order(expand(_SIZE, beta, start=start), _SIZE) - onsager_log_z(beta))
            curves.append(Curve(f"{name} beta={beta}", errors, f"C{i}{style}"))
    title = "Two fixed points against Onsager"
    return Chart("fixed_points", title, "order", (0, *_ORDERS), "error per site", curves, logarithmic=True)


def _response() -> Maps:
    field = np.zeros((_SIZE, _SIZE))
    field[_SIZE // 2, _SIZE // 2] = _LOCAL_FIELD
    panels = {}
    for name, beta in _BETAS.items():
        network = square_lattice(_SIZE, beta)
        plain = propagate(network)
        # At beta_BP the disturbance takes thousands of sweeps to settle.
        moved = propagate(square_lattice(_SIZE, beta, field=field), damping=0, max_iterations=100_000)
        changes = [
            [np.linalg.norm(moved.message(bond, into=site) - plain.message(bond, into=site)) for bond in bonds]
            for site, bonds in enumerate(network.indices[: field.size])
        ]
        panels[f"beta={name}"] = np.mean(changes, axis=1).reshape(field.shape)
    return Maps("response", f"Change of the messages into each site under a central field of {_LOCAL_FIELD}", panels)


def _observables(threads: int | None) -> Iterator[Chart]:
    betas = _through_beta_bp(0.2, 0.6, 21)
    quantities = (
        ("energy", "The energy", Ferromagnet.energy, "Onsager"),
        ("magnetisation", "The magnetisation, with spins up beyond beta_BP", Ferromagnet.magnetisation, "Yang"),
        ("heat", "The specific heat", Ferromagnet.specific_heat, "Onsager"),
    )
    magnets = (Ferromagnet(_SIZE, beta, order=_ORDERS[-1], expansion="cluster", threads=threads) for beta in betas)
    found = [[measure(magnet) for _, _, measure, _ in quantities] for magnet in magnets]
    for (name, title, _, source), column in zip(quantities, zip(*found, strict=True), strict=True):
        curves = [Curve("BP", [each.values[0] for each in column], "C7--")]
        curves += [Curve(f"order {m}", [each.values[m] for each in column], f"C{i}-") for i, m in enumerate(_ORDERS)]
        yield Chart(
            name, title, "beta", betas, "per site", [*curves, Curve(source, [each.exact for each in column], "k.")]
        )


def _correlations(threads: int | None) -> Chart:
    magnet, distances = Ferromagnet(_SIZE, 0.3, order=_ORDERS[-1], expansion="cluster", threads=threads), (1, 2, 3, 4)
    found = [magnet.correlation(distance) for distance in distances]
    curves = [Curve(f"order {m}", [each.values[m] for each in found], f"C{i}o-") for i, m in enumerate(_ORDERS)]
    curves.append(Curve("exact", [each.exact for each in found], "k."))
    title = "Spin correlations along a row, at beta = 0.3"
    return Chart("correlations", title, "distance", distances, "mean product", curves, logarithmic=True)


def _specific_heat() -> Chart:
    beside = [transition + step for transition in (BETA_BP, BETA_CRITICAL) for step in (-2 * _NUDGE, 2 * _NUDGE)]
    betas = np.union1d(np.linspace(0.1, 0.7, 121).round(10), beside)

    def heat(log_z: Callable[[float], float]) -> list[float]:
        return [
            (log_z(beta - _NUDGE) - 2 * log_z(beta) + log_z(beta + _NUDGE)) * (beta / _NUDGE) ** 2 for beta in betas
        ]

    curves = [
        Curve("Onsager", [onsager_specific_heat(beta) for beta in betas], "k-"),
        Curve("BP", heat(_bethe_log_z), "C3--"),
    ]
    return Chart("specific_heat", "BP's specific heat", "beta", betas, "specific heat per site", curves)
