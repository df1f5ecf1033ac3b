"""Near-optimal decoding and tensor network contraction by belief propagation and cluster expansions."""

__all__: list[str] = []
