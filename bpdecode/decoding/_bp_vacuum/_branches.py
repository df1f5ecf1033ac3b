"""Splits a network on which BP is slow into branches on which it is quick.

BP is slow where it hesitates between explanations. It then tends to settle on a blend of them that is no error at all,
and that it weighs far too heavily. No series mends that, but fixing one of the blend's spins does: the network is
exactly the sum of the two in which that spin is 0 and 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Reals, offsets
from bpdecode.network import BinaryBatch

Flags = NDArray[np.bool_]

_MOST_SPLITS = 3
_SURE = 1e-6  # a spin that is in less doubt is not worth fixing


class Branch(NamedTuple):
    """A term of the network numbered `root`: its signed networks, the unsigned one first, and their messages."""

    root: int
    weights: Reals
    messages: Reals
    settled: bool


def branches_of(
    batch: BinaryBatch, weights: Reals, messages: Reals, quick: Flags, signs: Sequence[Reals]
) -> list[Branch]:
    """From unsigned networks on which BP has had its quick run, and the factors that make each one's signed ones."""
    roots, branches = np.arange(len(weights)), []
    for splits in range(_MOST_SPLITS + 1):
        rows = np.flatnonzero(quick).tolist()
        signed = _settled(
            batch, [_signed(roots[row], weights[row], messages[row], signs) for row in rows], quickly=True
        )
        branches += [branch for branch in signed if branch.settled]
        quick[rows] = [branch.settled for branch in signed]
        roots, weights, messages = roots[~quick], weights[~quick], messages[~quick]
        spins, doubts = batch.most_doubtful(weights, messages)
        goes_on = (doubts > _SURE) & (splits < _MOST_SPLITS)
        branches += [_signed(roots[row], weights[row], messages[row], signs) for row in np.flatnonzero(~goes_on)]
        if not goes_on.any():
            break
        twice = np.repeat(np.flatnonzero(goes_on), 2)
        roots, weights, messages, spins = roots[twice], weights[twice], messages[twice], spins[twice]
        weights[np.arange(len(spins)), spins, np.arange(len(spins)) % 2] = 0.0
        quick = batch.settle(weights, messages, quickly=True)
    # A class's weight may be a tiny difference of the signed values, so their messages need all their digits.
    polished = _settled(batch, [branch for branch in branches if branch.settled])
    return polished + [branch for branch in branches if not branch.settled]


def stacked(branches: Sequence[Branch]) -> tuple[Reals, Reals, list[slice]]:
    """The weights and the messages of all their networks, and which of those are each branch's."""
    start = offsets(np.array([len(branch.weights) for branch in branches])).tolist()
    weights, messages = np.concatenate([b.weights for b in branches]), np.concatenate([b.messages for b in branches])
    return weights, messages, list(map(slice, start, start[1:]))


def _signed(root: int, weights: Reals, messages: Reals, signs: Sequence[Reals]) -> Branch:
    own = weights * signs[root]
    return Branch(int(root), own, np.repeat(messages[None], len(own), axis=0), settled=False)


def _settled(batch: BinaryBatch, branches: list[Branch], *, quickly: bool = False) -> list[Branch]:
    if not branches:
        return []
    weights, messages, places = stacked(branches)
    done = batch.settle(weights, messages, quickly=quickly)
    return [
        branch._replace(messages=messages[own], settled=bool(done[own].all()))
        for branch, own in zip(branches, places, strict=True)
    ]
