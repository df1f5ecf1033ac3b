"""Runs the stages in order. It alone sees them all.

In: checked shots and priors. Out: answers. `_kernel` takes a shot through the stages on one rung, `_runner` and
`_chunks` feed it on threads and grow its workspace, `_ladder` passes unsafe shots to the next rung, and `_classifier`
turns the rows into what the `Decoder` returns.
"""

from bpdecode.decoding._pipeline._classifier import PinnedClassifier, Ranked
from bpdecode.decoding._pipeline._posteriors import Posteriors
from bpdecode.decoding._pipeline._runner import Batch
