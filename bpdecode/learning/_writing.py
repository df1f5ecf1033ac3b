"""Writes the learned model: the starting one's lines with new probabilities, and then the added mechanisms."""

import functools
import operator
from typing import NamedTuple

import numpy as np
import stim

from bpdecode._dem import ErrorModel, Piece, error_line, error_lines, flat_text, pieces_of, with_priors
from bpdecode._native import Reals
from bpdecode.decoding import BareDecoder

TAG = "added"


class Added(NamedTuple):
    """A mechanism that the starting model lacks."""

    detectors: tuple[int, ...]
    pieces: list[Piece]  # what stands between its separators

    @property
    def observables(self) -> list[int]:
        return sorted(int(target[1:]) for target in _sum(self.pieces) if target[0] == "L")

    def flipping(self, observable: int) -> "Added":
        """The same, with the opposite effect on one observable."""
        return Added(self.detectors, [self.pieces[0] ^ {f"L{observable}"}, *self.pieces[1:]])

    def line(self, probability: float) -> str:
        return error_line(probability, self.pieces, TAG)


class ModelText:
    """The starting model's lines."""

    def __init__(self, model: stim.DetectorErrorModel, errors: ErrorModel) -> None:
        self._model, self._errors = model, errors

    def rewritten(self, probabilities: Reals, added: list[Added]) -> stim.DetectorErrorModel:
        """The model with these probabilities, first of its own errors and then of the added ones."""
        own, extra = np.split(probabilities, [self._model.num_errors])
        lines = (mechanism.line(probability) for mechanism, probability in zip(added, extra, strict=True))
        return with_priors(self._model, own) + stim.DetectorErrorModel("\n".join(lines))

    def composed(self, detectors: tuple[int, ...], priors: Reals) -> Added:
        """A mechanism that does to the observables what the likeliest known errors with these detectors do.

        If matching can use the starting model, it can use this too.
        """
        syndrome = np.zeros((1, self._errors.checks.shape[0]), np.uint8)
        syndrome[0, list(detectors)] = 1
        parts, status = self._decoder.members(np.packbits(syndrome, axis=1, bitorder="little"), priors[None])
        pieces = [piece for error in np.flatnonzero(parts[0]) for piece in self._pieces[error]]
        if status[0]:
            pieces = [frozenset(f"D{row}" for row in detectors[i : i + 2]) for i in range(0, len(detectors), 2)]
        return Added(detectors, _as_edges(pieces) if len(detectors) > 2 and self._is_decomposed else [_sum(pieces)])

    @functools.cached_property
    def _decoder(self) -> BareDecoder:
        return BareDecoder(self._errors, {"expansion": "none", "threads": 1})

    @functools.cached_property
    def _pieces(self) -> list[list[Piece]]:
        return [pieces_of(targets) for _, targets in error_lines(flat_text(self._model))]

    @functools.cached_property
    def _is_decomposed(self) -> bool:
        return all(len(_detectors(piece)) <= 2 for pieces in self._pieces for piece in pieces)


def _as_edges(pieces: list[Piece]) -> list[Piece]:
    """Joins edges that share a detector, so that each path becomes one edge between its ends."""
    edges: list[Piece] = []
    for piece in pieces:
        while touching := [edge for edge in edges if _detectors(edge & piece)]:
            edges.remove(touching[0])
            piece ^= touching[0]
        edges.append(piece)
    first, *others = sorted((edge for edge in edges if _detectors(edge)), key=sorted)
    return [_sum([first, *(edge for edge in edges if not _detectors(edge))]), *others]


def _detectors(piece: Piece) -> list[str]:
    return [target for target in piece if target[0] == "D"]


def _sum(pieces: list[Piece]) -> Piece:
    return functools.reduce(operator.xor, pieces, frozenset())
