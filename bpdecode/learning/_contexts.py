"""Chooses the contexts whose likelihoods stand in for that of a whole shot.

By the chain rule, a shot's probability is the product of each detector's, given all earlier ones. A context keeps the
earlier ones that say most. A detector has as many contexts as it takes to show whole each mechanism that ends at it,
and their log-likelihoods are averaged.
"""

import numpy as np
import scipy.sparse

from bpdecode._dem import sets_of
from bpdecode._native import Reals
from bpdecode.learning._likelihood import Contexts

_WIDTHS = (12, 11, 10, 9, 8)
_MOST_CELLS = 8_000_000  # contexts narrow until their tables fit in this
_SAMPLED_DETECTORS = 40
_NEAREST = 3  # every context holds this many of the detectors that say most, where they fit
_MOST_LABEL_ENTRIES = 2_000_000  # an observable's context reads all the mechanisms that flip it
_FAINTEST_LABEL = 30  # the least number of shots, times the square of the observable's mean sign


def choose_contexts(flips: scipy.sparse.csc_matrix, rates: Reals, detectors: int, shots: int) -> Contexts:
    """Contexts over the rows of `flips[rows, mechanisms]`. Rows from `detectors` on are observables."""
    checks = flips[:detectors]
    supports = [frozenset(support) for support in sets_of(checks)]
    ending: dict[int, list[frozenset[int]]] = {}
    for mechanism in np.argsort(-rates, kind="stable"):
        if supports[mechanism]:
            ending.setdefault(max(supports[mechanism]), []).append(supports[mechanism])
    nearest = _nearest_earlier(checks, rates)
    targets = np.unique(checks.indices).tolist()

    sample = targets[:: max(1, len(targets) // _SAMPLED_DETECTORS)]
    for width in _WIDTHS:
        packed = [rows for row in sample for rows in _pack(row, ending.get(row, []), nearest[row], width)]
        is_small = sum(2 ** len(rows) for rows in packed) * len(targets) <= _MOST_CELLS * len(sample)
        if is_small or width <= max(map(len, supports)):
            break

    sets, weights = [], []
    for row in targets:
        packed = _pack(row, ending.get(row, []), nearest[row], width)
        sets += packed
        weights += [1 / len(packed)] * len(packed)
    labels = flips[detectors:].tocsr()
    for row, mechanisms in enumerate(sets_of(labels), detectors):
        if mechanisms and shots * np.exp(-4 * rates[mechanisms].sum()) >= _FAINTEST_LABEL:
            affordable = max(1, _MOST_LABEL_ENTRIES // labels.nnz)
            likeliest = sorted(mechanisms, key=lambda mechanism: -rates[mechanism])[: width * affordable]
            packed = _pack(row, [supports[mechanism] for mechanism in likeliest], [], width)[:affordable]
            sets += packed
            weights += [1.0] * len(packed)  # they look at different places, so each has its own evidence
    return Contexts.of(sets, weights)


def _nearest_earlier(checks: scipy.sparse.csc_matrix, rates: Reals) -> list[list[int]]:
    """For each detector, the earlier ones by falling correlation, direct or through a third."""
    shared = checks @ scipy.sparse.diags(rates) @ checks.T
    scale = scipy.sparse.diags(1 / np.sqrt(np.maximum(shared.diagonal(), 1e-300)))
    direct = (scale @ shared @ scale).tocsr()
    direct = direct - scipy.sparse.diags(direct.diagonal())
    for start, end in zip(direct.indptr[:-1], direct.indptr[1:], strict=True):
        row = direct.data[start:end]
        row[np.argsort(-row)[4 * _WIDTHS[0] :]] = 0  # or the square below could be dense
    direct.eliminate_zeros()
    earlier = scipy.sparse.tril(direct + direct @ direct, -1).tocsr()
    return [
        earlier.indices[start:end][np.argsort(-earlier.data[start:end], kind="stable")[: _WIDTHS[0]]].tolist()
        for start, end in zip(earlier.indptr[:-1], earlier.indptr[1:], strict=True)
    ]


def _pack(target: int, supports: list[frozenset[int]], nearest: list[int], width: int) -> list[list[int]]:
    """Contexts that end in `target` and together hold each of the supports. One that is too wide is cut short."""
    waiting = [frozenset(sorted(support - {target})[1 - width :]) for support in supports]
    contexts: list[list[int]] = []
    while waiting or not contexts:
        rows = set(waiting[0] if waiting else ())
        _fill(rows, nearest[:_NEAREST], width - 1)
        while waiting := [support for support in waiting if not support <= rows]:
            cheapest = min(waiting, key=lambda support: len(support - rows))
            if len(rows | cheapest) >= width:
                break
            rows |= cheapest
        _fill(rows, nearest, width - 1)
        waiting = [support for support in waiting if not support <= rows]
        contexts.append([*sorted(rows), target])
    return contexts


def _fill(rows: set[int], wanted: list[int], size: int) -> None:
    rows.update([row for row in wanted if row not in rows][: size - len(rows)])
