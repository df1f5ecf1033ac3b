"""The size limits, which live in `files` so that an oversized file is refused before numba is loaded."""

from bpdecode.files import check_circuit_size, check_counts, check_model_size

__all__ = ["check_circuit_size", "check_counts", "check_model_size"]
