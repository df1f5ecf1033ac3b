"""Newton's method on the fixed point equations.

BP can circle for ever, above all on a signed or complex network, and a real one may have no real fixed point. The
series are identities around any fixed point, stable or not, so one that BP cannot reach still serves.
"""

from collections.abc import Iterator

import numpy as np

from bpdecode.network._bp._sweeps import sweep, sweep_room
from bpdecode.network._core import Ints, Layout, Numbers, facing

_MAX_UNKNOWNS = 400
_UNKNOWNS_TRIED = 4000  # over all attempts, so that a smaller network gets more of them
_STEPS, _PATIENCE = 40, 12  # an attempt ends once so many steps have failed to halve its least residual
_WORK = 3e6  # of all steps, each of which costs the square of the unknowns
_NUDGE = 1e-7
_SINGULAR = 1e-7  # an overlap that is this small beside its terms magnifies the residual beyond use


def unit_messages(layout: Layout, messages: Numbers) -> Numbers:
    """Each message divided by its 2-norm."""
    start = layout.message_start
    messages = messages / np.repeat(np.maximum.reduceat(np.abs(messages), start[:-1]), np.diff(start))
    return messages / np.repeat(np.sqrt(np.add.reduceat(np.abs(messages) ** 2, start[:-1])), np.diff(start))


def is_singular(layout: Layout, messages: Numbers) -> bool:
    """Whether some bond's two messages all but cancel. BP can settle there, but no loop series can be summed."""
    start, terms = layout.message_start[:-1], messages * messages[facing(layout)]
    return bool((np.abs(np.add.reduceat(terms, start)) < _SINGULAR * np.add.reduceat(np.abs(terms), start)).any())


def fixed_points(
    layout: Layout,
    schedule: Ints,
    entries: Numbers,
    messages: Numbers,
    tolerance: float,
    rng: np.random.Generator,
    *,
    nonnegative: bool,
) -> Iterator[tuple[Numbers, float]]:
    """Yields regular fixed points with their residuals, from starts ever further from `messages`.

    They are non-negative if that is asked for, and complex otherwise. A large network yields none.
    """
    unknowns = len(messages)
    steps = iter(range(int(_WORK // unknowns**2)))
    for attempt in range(_UNKNOWNS_TRIED // unknowns if unknowns <= _MAX_UNKNOWNS else 0):
        shake = rng.random(unknowns) if nonnegative else rng.normal(size=(unknowns, 2)) @ [1, 1j]
        start = messages + 0.1 * (1 + attempt) * shake
        try:
            solved, residual = _newton(layout, schedule, entries.astype(start.dtype), start, tolerance, steps)
        except np.linalg.LinAlgError:
            continue
        if nonnegative:
            solved = np.abs(solved)
            residual = sweep(layout, schedule, entries, solved, sweep_room(layout, solved.dtype), True, 0.0)
        if residual <= tolerance and not is_singular(layout, solved):
            yield solved, residual


def _newton(
    layout: Layout, schedule: Ints, entries: Numbers, messages: Numbers, tolerance: float, steps: Iterator[int]
) -> tuple[Numbers, float]:
    """The messages reached from the given ones, and their residual. All attempts draw on the same `steps`."""
    start, dimensions = layout.message_start[:-1], np.diff(layout.message_start)
    room, identity = sweep_room(layout, entries.dtype), np.eye(len(messages))
    residual, least, gained = np.inf, np.inf, 0
    for step in range(_STEPS):
        messages = unit_messages(layout, messages)
        images = np.vstack([messages, messages + _NUDGE * identity])
        residual = sweep(layout, schedule, entries, images[0], room, True, 0.0)
        if residual < least / 2:
            least, gained = residual, step
        if residual <= tolerance or step - gained == _PATIENCE or next(steps, None) is None:
            break
        for image in images[1:]:
            sweep(layout, schedule, entries, image, room, True, 0.0)
        # Scaling each image to unit overlap with the present message makes the map holomorphic.
        overlaps = np.add.reduceat(images * messages.conj(), start, axis=1)
        if np.abs(overlaps).min() < 1e-9:
            break
        images /= np.repeat(overlaps, dimensions, axis=1)
        jacobian = (images[1:] - images[0]).T / _NUDGE
        change = np.linalg.solve((1 + 1e-9) * identity - jacobian, images[0] - messages)
        messages = messages + change / max(1.0, np.abs(change).max())
    return unit_messages(layout, messages), residual
