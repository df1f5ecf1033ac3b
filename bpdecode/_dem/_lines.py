"""Reads and writes the `error` lines of a stim model. Its text is many times faster to use than its Python objects."""

import re
from collections.abc import Iterable

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from bpdecode._dem._bit_matrices import modulo_two

Piece = frozenset[str]
"""The targets between two separators of an error, such as D3 and L0."""

_ERROR_LINE = re.compile(r"^ *error(?:\[[^\]\n]*\])?\(([^)]*)\)(.*)$", re.MULTILINE)
_TARGETS_AS_NUMBERS = str.maketrans({"D": "1", "L": "-1", "^": ""})  # the leading 1 keeps the sign of L0


def flat_text(model: stim.DetectorErrorModel) -> str:
    """With no loop, shift or tag. stim prints probabilities in full."""
    return str(model.without_tags().flattened())


def error_lines(text: str) -> list[tuple[str, str]]:
    """Each error's probability and its targets, as they are written."""
    return _ERROR_LINE.findall(text)


def read_errors(
    model: stim.DetectorErrorModel,
) -> tuple[scipy.sparse.csc_matrix, scipy.sparse.csc_matrix, NDArray[np.float64]]:
    """The fields of `ErrorModel`."""
    errors = error_lines(flat_text(model))
    priors = np.array([probability for probability, _ in errors], np.float64)
    numbers = np.fromstring(
        " 0 ".join(targets for _, targets in errors).translate(_TARGETS_AS_NUMBERS) + " 0", int, sep=" "
    )
    columns = np.cumsum(numbers == 0)
    matrices = []
    for chosen, height in ((numbers > 0, model.num_detectors), (numbers < 0, model.num_observables)):
        marked = np.abs(numbers[chosen])
        rows = marked - 10 ** np.log10(marked).astype(int)
        counts = scipy.sparse.csc_matrix((np.ones(len(rows), int), (rows, columns[chosen])), (height, len(priors)))
        matrices.append(modulo_two(counts))
    return matrices[0], matrices[1], priors


def pieces_of(targets: str) -> list[Piece]:
    """A target that a piece repeats cancels."""
    split = (piece.split() for piece in targets.split("^"))
    return [frozenset(word for word in words if words.count(word) % 2) for words in split]


def is_graphlike(model: stim.DetectorErrorModel) -> bool:
    """Whether each error is split into pieces of at most two detectors, as matching needs. No loop is unrolled."""
    return all(piece.count("D") <= 2 for _, targets in error_lines(str(model)) for piece in targets.split("^"))


def error_line(probability: float, pieces: Iterable[Piece], tag: str = "") -> str:
    ordered = (sorted(piece, key=lambda target: (target[0], int(target[1:]))) for piece in pieces)
    return f"error{f'[{tag}]' * bool(tag)}({float(probability)!r}) {' ^ '.join(map(' '.join, ordered))}"


def with_priors(model: stim.DetectorErrorModel, priors: NDArray[np.float64]) -> stim.DetectorErrorModel:
    """The flattened model with new probabilities. Its tags, separators and coordinates stay."""
    values = iter(priors.tolist())

    def rewritten(line: re.Match[str]) -> str:
        return f"{line.string[line.start() : line.start(1)]}{next(values)!r}){line[2]}"

    return stim.DetectorErrorModel(_ERROR_LINE.sub(rewritten, str(model.flattened())))
