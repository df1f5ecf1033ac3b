"""The contraction engine. It knows nothing of codes."""
