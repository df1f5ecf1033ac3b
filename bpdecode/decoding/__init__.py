"""Decoding: error models, the class search, class partition functions and the `Decoder`."""
