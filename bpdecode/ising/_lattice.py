"""The Ising model on a periodic square or cubic lattice, as a tensor network."""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpdecode._basics import whole_number
from bpdecode.network import COPY, PARITY, Graph, Layout, TensorNetwork, finite_array, real_number, wire

_MAX_SIZES = {2: 1000, 3: 100}
_MAX_ENERGY = 300.0  # exp(-2 * 300) is still a normal float64


def square_lattice(size: int, beta: float, *, field: ArrayLike = 0.0, couplings: ArrayLike = 1.0) -> TensorNetwork:
    """The network of Z = sum over spins s of exp(beta * (sum of J s s' over bonds + sum of h s over sites)).

    Tensor `row * size + column` is that site's copy tensor over (up, down), with its legs in the order right,
    down, left, up. The rest are the couplings, each of which counts as one bond in a loop's weight.

    A ferromagnet carries start messages at the fixed point of the uniform lattice with its mean coupling and
    field. Without a field, that is the paramagnetic one up to beta = log(2) / 2, and the one with spins up beyond.

    Args:
        size: the number of sites along each side, from 1 to 1000. Both directions are periodic.
        beta: the inverse temperature, at least 0.
        field: h, as one number or as `[size, size]`.
        couplings: J, as one number or as `[2, size, size]`, or as `[2, 1, 1]` for one J a direction.
            `couplings[0, r, c]` joins site (r, c) to (r, c + 1), and `couplings[1, r, c]` joins it to (r + 1, c).
    """
    return lattice(2, size, beta, field, couplings)


def cubic_lattice(size: int, beta: float, *, field: ArrayLike = 0.0, couplings: ArrayLike = 1.0) -> TensorNetwork:
    """The same network as `square_lattice`, in three dimensions. BP orders at tanh(beta) = 1/5.

    Tensor `(layer * size + row) * size + column` is that site's copy tensor. Its legs lead to the next column, row and
    layer, and then to the ones before.

    Args:
        size: the number of sites along each side, from 1 to 100. All directions are periodic.
        beta: the inverse temperature, at least 0.
        field: h, as one number or as `[size, size, size]`.
        couplings: J, as one number or as `[3, size, size, size]`, or as `[3, 1, 1, 1]` for one J a direction.
            `couplings[0]` joins each site to the next column, `couplings[1]` to the next row, and `couplings[2]` to the
            next layer.

    Examples:
        >>> from bpdecode import contract, ising
        >>> log_z = contract(ising.cubic_lattice(7, 0.1), order=6).log_z / 7**3
        >>> round(log_z, 5), round(ising.cubic_series_log_z(0.1), 5)
        (0.70844, 0.70844)
    """
    return lattice(3, size, beta, field, couplings)


def lattice(axes: int, size: int, beta: float, field: ArrayLike = 0.0, couplings: ArrayLike = 1.0) -> TensorNetwork:
    size, beta = lattice_size(size, axes), real_number("beta", beta, least=0)
    fields = _energies("field", field, beta, (size,) * axes)
    bonds = _energies("couplings", couplings, beta, (axes, *[size] * axes), (axes, *[1] * axes))
    layout, graph = _torus(axes, size)
    start = None
    rival_starts: list[NDArray[np.float64]] | None = None if can_order(axes, float(np.abs(bonds).max())) else []
    if (bonds >= 0).all():
        into_site, into_bond = _uniform_cavity_fields(axes, float(bonds.mean()), float(fields.mean()))
        leaning = np.repeat([into_site, into_bond], 2 * len(bonds))
        start = np.exp(np.outer(leaning, [1, -1]) - np.abs(leaning)[:, None]).ravel()
        if rival_starts is None and np.ptp(bonds) == np.ptp(fields) == 0:
            rival_starts = [start, start.reshape(-1, 2)[:, ::-1].ravel()]  # spins all up, or all down
    entries = np.exp(np.outer(np.concatenate([fields, bonds]), [1, -1])).ravel()
    return TensorNetwork._from_layout(layout, graph, entries, start=start, rival_starts=rival_starts)


def can_order(axes: int, coupling: float) -> bool:
    """Whether a site's other couplings can amplify a change of the messages. If not, BP has just one fixed point."""
    return bool((2 * axes - 1) * np.tanh(coupling) > 1 + 1e-12)


def lattice_size(size: int, axes: int = 2) -> int:
    if whole_number("size", size, least=1) > _MAX_SIZES[axes]:
        raise ValueError(f"size must be at most {_MAX_SIZES[axes]}, not {size}")
    return int(size)


def _energies(
    name: str, values: ArrayLike, beta: float, shape: tuple[int, ...], short: tuple[int, ...] = ()
) -> NDArray[np.float64]:
    array = finite_array(name, values)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {array.dtype}")
    if array.shape not in ((), shape, short):
        raise ValueError(f"{name} must be one number or have shape {shape}, not {array.shape}")
    if (largest := beta * float(np.abs(array).max())) > _MAX_ENERGY:
        raise ValueError(f"beta times the {name} must be at most {_MAX_ENERGY:g} in size, not {largest:g}")
    return beta * np.broadcast_to(array, shape).ravel()


@functools.lru_cache(maxsize=4)
def _torus(axes: int, size: int) -> tuple[Layout, Graph]:
    """The sites' legs come first, site by site, and double as the bonds' labels."""
    firsts = 2 * axes * np.arange(size**axes).reshape((size,) * axes)
    pairs = [np.stack([firsts + way, np.roll(firsts, -1, axis=-1 - way) + axes + way], axis=-1) for way in range(axes)]
    counts, legs = [firsts.size, axes * firsts.size], 4 * axes * firsts.size
    return wire(
        kinds=np.repeat([COPY, PARITY], counts),
        degrees=np.repeat([2 * axes, 2], counts),
        sizes=np.full(sum(counts), 2),
        labels=np.concatenate([np.arange(legs // 2), np.ravel(pairs)]),
        dimensions=np.full(legs, 2),
        masks=np.repeat([0, 1], legs // 2),
    )


def _uniform_cavity_fields(axes: int, coupling: float, field: float) -> tuple[float, float]:
    """The fields that a bond sends to a site and a site to a bond, at the most magnetised uniform fixed point."""

    def through_bond(cavity: float) -> float:
        return (
            float(
                np.logaddexp(cavity + coupling, -cavity - coupling) - np.logaddexp(cavity - coupling, coupling - cavity)
            )
            / 2
        )

    if field == 0 and not can_order(axes, coupling):
        return 0.0, 0.0
    others = 2 * axes - 1
    low, high = 0.0, abs(field) + others * coupling
    for _ in range(70):  # the map is concave, so it lies above the diagonal just up to its one positive fixed point
        middle = (low + high) / 2
        low, high = (middle, high) if abs(field) + others * through_bond(middle) > middle else (low, middle)
    cavity = -high if field < 0 else high
    return through_bond(cavity), cavity
