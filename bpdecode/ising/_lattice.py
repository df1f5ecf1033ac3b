"""The Ising model on a periodic square lattice, as a tensor network."""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpdecode._basics import whole_number
from bpdecode.network import COPY, PARITY, Graph, Layout, TensorNetwork, finite_array, real_number, wire

MAX_SIZE = 1000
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
    size, beta = lattice_size(size), real_number("beta", beta, least=0)
    fields = _energies("field", field, beta, (size, size))
    bonds = _energies("couplings", couplings, beta, (2, size, size))
    layout, graph = _torus(size)
    start = None
    # Where three couplings cannot amplify a change of the messages, BP has just one fixed point.
    rival_starts: list[NDArray[np.float64]] | None = [] if 3 * np.tanh(np.abs(bonds).max()) <= 1 + 1e-12 else None
    if (bonds >= 0).all():
        into_site, into_bond = _uniform_cavity_fields(float(bonds.mean()), float(fields.mean()))
        leaning = np.repeat([into_site, into_bond], 4 * size * size)
        start = np.exp(np.outer(leaning, [1, -1]) - np.abs(leaning)[:, None]).ravel()
        if rival_starts is None and np.ptp(bonds) == np.ptp(fields) == 0:
            rival_starts = [start, start.reshape(-1, 2)[:, ::-1].ravel()]  # spins all up, or all down
    entries = np.exp(np.outer(np.concatenate([fields, bonds]), [1, -1])).ravel()
    return TensorNetwork._from_layout(layout, graph, entries, start=start, rival_starts=rival_starts)


def lattice_size(size: int) -> int:
    if whole_number("size", size, least=1) > MAX_SIZE:
        raise ValueError(f"size must be at most {MAX_SIZE}, not {size}")
    return int(size)


def _energies(name: str, values: ArrayLike, beta: float, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = finite_array(name, values)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {array.dtype}")
    if array.shape not in ((), shape, *([(2, 1, 1)] if len(shape) == 3 else [])):
        raise ValueError(f"{name} must be one number or have shape {shape}, not {array.shape}")
    if (largest := beta * float(np.abs(array).max())) > _MAX_ENERGY:
        raise ValueError(f"beta times the {name} must be at most {_MAX_ENERGY:g} in size, not {largest:g}")
    return beta * np.broadcast_to(array, shape).ravel()


@functools.lru_cache(maxsize=4)
def _torus(size: int) -> tuple[Layout, Graph]:
    """Site s has the legs 4s to 4s + 3, which double as the bonds' labels."""
    sites = np.arange(size * size).reshape(size, size)
    across = np.stack([4 * sites, 4 * np.roll(sites, -1, axis=1) + 2], axis=-1)
    down = np.stack([4 * sites + 1, 4 * np.roll(sites, -1, axis=0) + 3], axis=-1)
    counts, legs = [sites.size, 2 * sites.size], 8 * sites.size
    return wire(
        kinds=np.repeat([COPY, PARITY], counts),
        degrees=np.repeat([4, 2], counts),
        sizes=np.full(sum(counts), 2),
        labels=np.concatenate([np.arange(legs // 2), across.ravel(), down.ravel()]),
        dimensions=np.full(legs, 2),
        masks=np.repeat([0, 1], legs // 2),
    )


def _uniform_cavity_fields(coupling: float, field: float) -> tuple[float, float]:
    """The fields that a bond sends to a site and a site to a bond, at the most magnetised uniform fixed point."""

    def through_bond(cavity: float) -> float:
        return (
            float(
                np.logaddexp(cavity + coupling, -cavity - coupling) - np.logaddexp(cavity - coupling, coupling - cavity)
            )
            / 2
        )

    if field == 0 and 3 * np.tanh(coupling) <= 1 + 1e-12:
        return 0.0, 0.0
    low, high = 0.0, abs(field) + 3 * coupling
    for _ in range(70):  # the map is concave, so it lies above the diagonal just up to its one positive fixed point
        middle = (low + high) / 2
        low, high = (middle, high) if abs(field) + 3 * through_bond(middle) > middle else (low, middle)
    cavity = -high if field < 0 else high
    return through_bond(cavity), cavity
