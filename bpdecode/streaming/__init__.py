"""Decodes rounds as they arrive, with one `Decoder` for each distinct stretch of the model.

Cuts divide the detectors into windows. A *seam*, the rounds on both sides of a cut, is decoded first, and settles the
errors that cross the cut. The window between two settled cuts is then a small, closed experiment. So windows do not
wait for each other, and those of a single shot can share a batch.

_scales     a model's timeline -> how long a round is, and how many a seam needs
_schedule   -> where the cuts are
_stretches  a range of detectors -> its window or seam, built once for all that look alike from `_submodels`
_seams      a seam's events -> the errors that cross its cut, which `_guesses` makes cheap
_commits    detection events -> committed flips, and their odds (`_odds`), under any `_priors` and `_heralds`
_stream     takes the events in pieces of any size; `_decoder` opens it
"""

from bpdecode.streaming._decoder import (
    StreamDecoder,
    build_stream_decoder,
    herald_slip_of,
    stream_bytes,
    streamed_heralds,
)
from bpdecode.streaming._priors import UPDATE_BYTES
from bpdecode.streaming._sampling import sample_in_pieces
from bpdecode.streaming._stream import Stream, priors_bytes

__all__ = ["Stream", "StreamDecoder"]
