"""Belief propagation: from start messages to a vacuum."""

import contextlib
from collections.abc import Hashable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bpdecode._basics import whole_number
from bpdecode.network._bp._iteration import Iteration, fits_floats
from bpdecode.network._bp._newton import fixed_points, is_singular, unit_messages
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum
from bpdecode.network._bp._wide import widened
from bpdecode.network._core import Numbers, TensorNetwork, finite_array, real_number, require_network

Start = str | Vacuum | Mapping[tuple[Hashable, int], ArrayLike] | None

_NOISE_DECAY = 0.8
_PATIENCE, _LATE_DAMPING = 30, 0.5


def propagate(
    network: TensorNetwork,
    *,
    start: Start = None,
    damping: float | None = None,
    noise: float = 0.0,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
) -> Vacuum:
    """Runs belief propagation to a fixed point.

    Args:
        network: the network.
        start: the first messages. `"random"`, `"uniform"`, a `Vacuum` of a network with the same bonds, or a
            mapping from `(label, tensor)` to the message `[dimension]` that enters that tensor, with the rest
            random. By default the network's own, as on an Ising lattice or a coset network, or else random.
        damping: the share of the old message kept in each update, from 0 to below 1. By default 0 until 30
            sweeps fail to halve the residual, and 0.5 from then on.
        noise: the size of random numbers added to the messages before each sweep. It falls by a fifth a sweep.
        tolerance: the residual at which BP has converged; by default 1e-12.
        max_iterations: the most sweeps to run. By default 2000, after which a small network goes on with Newton's
            method. That may give complex messages to a real network with negative entries.
        seed: for the random start and the noise.

    Returns:
        The last messages, with their log Z and whether they `converged`.

    Raises:
        DegenerateVacuumError: if the messages give no estimate, and it does not follow that Z = 0.
    """
    defaults = require_network(network)._defaults
    damping = defaults.damping if damping is None else real_number("damping", damping, least=0, below=1)
    tolerance = defaults.tolerance if tolerance is None else real_number("tolerance", tolerance, least=0)
    noise = real_number("noise", noise, least=0)
    limit = defaults.max_iterations
    if max_iterations is not None:
        limit = whole_number("max_iterations", max_iterations, least=1)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))

    layout, schedule = network._layout, network._graph.schedule
    wide = start._wide.copy() if isinstance(start, Vacuum) and start._wide is not None else None
    run = Iteration(network, _start_messages(network, start, rng), wide)
    share, earlier = damping or 0.0, 1.0
    while run.done < limit and (run.residual > tolerance or noise > 0):
        noise = noise if noise > max(tolerance, 1e-16) else 0.0
        if noise:
            run.restart(unit_messages(layout, run.messages + noise * rng.random(len(run.messages))))
        run.advance(min(limit, run.done + 1 if noise else (run.done // _PATIENCE + 1) * _PATIENCE), share, tolerance)
        noise *= _NOISE_DECAY
        if damping is None and run.done % _PATIENCE == 0:
            share, earlier = (_LATE_DAMPING if run.residual > earlier / 2 else share), run.residual

    messages, settled = run.messages, run.residual <= tolerance
    singular = network._graph.full_order > 0 and not network._nonnegative and is_singular(layout, messages)
    if (singular or not settled) and max_iterations is None and defaults.newton:
        nonnegative = network._nonnegative and messages.dtype.kind == "f"
        entries = network._entries.astype(messages.dtype, copy=False)
        for solved, left in fixed_points(layout, schedule, entries, messages, tolerance, rng, nonnegative=nonnegative):
            with contextlib.suppress(DegenerateVacuumError):
                wide = None if fits_floats(network, solved) else widened(solved)
                if wide is None or run.wide is None:  # Newton's method works in floats
                    return Vacuum(network, solved, converged=True, iterations=run.done, residual=left, wide=wide)
    if singular and settled:
        raise DegenerateVacuumError(
            "BP settled where the two messages on a bond have no overlap, so it gives no estimate. "
            "Try another start, seed or damping"
        )
    return run.vacuum(converged=settled)


def _start_messages(network: TensorNetwork, start: Start, rng: np.random.Generator) -> Numbers:
    bounds = network._layout.message_start
    # All random messages lean to their first entry. They then break a symmetry the same way everywhere, where
    # unbiased ones would freeze into domains.
    messages: Numbers = rng.uniform(0.1, 0.9, bounds[-1])
    messages[bounds[:-1]] = 1.0
    if start is None:
        messages = messages if network._start is None else network._start
    elif isinstance(start, Vacuum):
        theirs = start._network._layout
        if not (
            np.array_equal(theirs.opposite, network._layout.opposite) and np.array_equal(theirs.message_start, bounds)
        ):
            raise ValueError(f"start is a vacuum of {start._network!r}, whose bonds are not those of {network!r}")
        messages = start._messages
    elif isinstance(start, Mapping):
        for key, given in start.items():
            if not (isinstance(key, tuple) and len(key) == 2):
                raise ValueError(f"the keys of start must be pairs (label, tensor), not {key!r}")
            leg, message = network._leg(*key), finite_array(f"start[{key!r}]", given)
            dimension = int(bounds[leg + 1] - bounds[leg])
            if message.shape != (dimension,) or not message.any():
                raise ValueError(f"start[{key!r}] must be a non-zero vector of shape ({dimension},), not {given!r}")
            messages = messages.astype(np.result_type(messages, message), copy=False)
            messages[bounds[leg] : bounds[leg + 1]] = message
    elif not isinstance(start, str) or start not in ("random", "uniform"):
        raise ValueError(f"start must be 'random', 'uniform', a Vacuum or a mapping of messages, not {start!r}")
    elif start == "uniform":
        messages[:] = 1.0
    return unit_messages(network._layout, messages).astype(np.result_type(messages, network._entries))
