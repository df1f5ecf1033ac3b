"""Error models as sparse matrices, read from stim or checked from the user's own."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike, NDArray

from bpdecode._dem._bit_matrices import bit_matrix, modulo_two
from bpdecode._dem._inputs import checked_priors
from bpdecode._dem._lines import read_errors
from bpdecode.files import check_counts, check_model_size, circuit_model


class CheckMatrices(NamedTuple):
    """The arguments of `Decoder.from_check_matrix`."""

    checks: Any
    priors: ArrayLike
    observables: Any = None
    stabilizers: Any = None


@dataclasses.dataclass(frozen=True)
class ErrorModel:
    """Independent mechanisms, in the input's order.

    Attributes:
        checks: CSC `[detectors, mechanisms]` of uint8.
        observables: CSC `[observables, mechanisms]` of uint8.
        priors: float64 `[mechanisms]`.
    """

    checks: scipy.sparse.csc_matrix
    observables: scipy.sparse.csc_matrix
    priors: NDArray[np.float64]

    @classmethod
    def from_detector_error_model(cls, model: stim.DetectorErrorModel) -> "ErrorModel":
        """One mechanism for each error of the flattened model. Separators are ignored, and repeated targets cancel."""
        if not isinstance(model, stim.DetectorErrorModel):
            raise TypeError(f"expected a stim.DetectorErrorModel, not {type(model).__name__}")
        check_model_size(model)
        return cls(*read_errors(model))

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit) -> "ErrorModel":
        """The circuit's model, undecomposed."""
        if not isinstance(circuit, stim.Circuit):
            raise TypeError(f"expected a stim.Circuit, not {type(circuit).__name__}")
        return cls.from_detector_error_model(circuit_model(circuit))

    @classmethod
    def from_check_matrix(cls, checks: Any, priors: ArrayLike, observables: Any) -> "ErrorModel":
        """Checks the user's matrices. Without observables, every bit is one."""
        checks = _checked_matrix("the check matrix", checks)
        width = checks.shape[1]
        check_counts(checks.shape[0], width, width if observables is None else 0)
        if observables is None:
            observables = scipy.sparse.identity(width, np.uint8)
        observables = _checked_matrix("observables", observables, width)
        check_counts(0, 0, observables.shape[0])
        priors = checked_priors(priors, width)
        return cls(checks, observables, priors[0].copy())

    def checked_stabilizers(self, stabilizers: Any) -> scipy.sparse.csr_matrix:
        """The user's generators, refused unless each flips no check and no observable."""
        rows = _checked_matrix("stabilizers", stabilizers, len(self.priors)).tocsr()
        for name, matrix in (("check", self.checks), ("observable", self.observables)):
            flips = modulo_two(matrix.astype(int) @ rows.T).tocoo()
            if flips.nnz:
                raise ValueError(f"stabilizer {flips.col[0]} flips {name} {flips.row[0]}, and must flip nothing")
        return rows


def _checked_matrix(name: str, matrix: Any, width: int | None = None) -> scipy.sparse.csc_matrix:
    return bit_matrix(name, matrix, lambda rows, columns: check_counts(rows, columns, 0), width)
