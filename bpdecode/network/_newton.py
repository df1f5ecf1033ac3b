"""Newton's method on the fixed point equations.

On a signed or complex network, BP often circles for ever. A real one may have no real fixed point at all. The
series are identities around any fixed point, stable or not, so one that BP cannot reach still serves.
"""

import numpy as np

from bpdecode.network._arrays import Ints, Numbers
from bpdecode.network._layout import Layout
from bpdecode.network._sweeps import sweep, sweep_room

MAX_UNKNOWNS = 400
_STEPS = 40
_NUDGE = 1e-7


def unit_messages(layout: Layout, messages: Numbers) -> Numbers:
    """Each message divided by its 2-norm."""
    start = layout.message_start
    messages = messages / np.repeat(np.maximum.reduceat(np.abs(messages), start[:-1]), np.diff(start))
    return messages / np.repeat(np.sqrt(np.add.reduceat(np.abs(messages) ** 2, start[:-1])), np.diff(start))


def newton(
    layout: Layout, schedule: Ints, entries: Numbers, messages: Numbers, tolerance: float
) -> tuple[Numbers, float]:
    """Complex messages reached from the given ones, and their residual. `entries` must be complex."""
    start, dimensions = layout.message_start[:-1], np.diff(layout.message_start)
    room, identity = sweep_room(layout, entries.dtype), np.eye(len(messages))
    residual = np.inf
    for _ in range(_STEPS):
        messages = unit_messages(layout, messages)
        images = np.vstack([messages, messages + _NUDGE * identity])
        residual = sweep(layout, schedule, entries, images[0], room, True, 0.0)
        if residual <= tolerance:
            break
        for image in images[1:]:
            sweep(layout, schedule, entries, image, room, True, 0.0)
        # Scaling each image to unit overlap with the present message makes the map holomorphic.
        overlaps = np.add.reduceat(images * messages.conj(), start, axis=1)
        if np.abs(overlaps).min() < 1e-9:
            break
        images /= np.repeat(overlaps, dimensions, axis=1)
        jacobian = (images[1:] - images[0]).T / _NUDGE
        step = np.linalg.solve((1 + 1e-9) * identity - jacobian, images[0] - messages)
        messages = messages + step / max(1.0, np.abs(step).max())
    return unit_messages(layout, messages), residual
