"""`--prior_updates`: a sparse matrix in a file, handed out as the shots arrive."""

import argparse
import io
from typing import TYPE_CHECKING

from bpdecode import files

if TYPE_CHECKING:
    import scipy.sparse


def add_updates_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--prior_updates",
        metavar="FILE",
        help="a matrix [shots, errors] from scipy.sparse.save_npz, whose stored entries replace the model's priors",
    )


class UpdateRows:
    """The rows that have not been used yet. Without the flag it gives None."""

    def __init__(self, args: argparse.Namespace, errors: int) -> None:
        self._name, self._used, self._rows = args.prior_updates, 0, None
        if self._name is None:
            return
        import scipy.sparse  # slow, and a refused input never needs it

        from bpdecode._dem import checked_updates

        data = io.BytesIO(b"".join(files.read_blocks(self._name)))
        try:
            matrix = scipy.sparse.load_npz(data)
        except Exception:  # a damaged archive surfaces as any of a dozen types
            raise ValueError(f"{self._name} is not a matrix that scipy.sparse.save_npz wrote") from None
        try:
            self._rows = checked_updates(matrix, errors, matrix.shape[0] if matrix.ndim == 2 else 1)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self._name}: {error}") from None

    def take(self, shots: int) -> "scipy.sparse.csr_array | None":
        if self._rows is None:
            return None
        self._used += shots
        if self._used > self._rows.shape[0]:
            raise ValueError(f"{self._name} has {self._rows.shape[0]} rows, but there are more shots")
        return self._rows[self._used - shots : self._used]

    def finish(self) -> None:
        if self._rows is not None and self._used < self._rows.shape[0]:
            raise ValueError(f"{self._name} has {self._rows.shape[0]} rows, but there are {self._used} shots")
