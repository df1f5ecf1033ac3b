"""Takes checked shots and priors to answers.

`_ladder` passes each shot from rung to rung, and `_classifier` turns the rows into what the `Decoder` returns.
"""

from bpdecode.decoding._pipeline._classifier import PinnedClassifier, Ranked
from bpdecode.decoding._pipeline._ladder import Ladder
from bpdecode.decoding._pipeline._posteriors import Posteriors
from bpdecode.decoding._rungs import Batch
