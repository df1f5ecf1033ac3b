"""The other vacuum: BP's fixed point, corrected by the engine's expansions.

In: the candidate classes that the pipeline finds. Out: their log Z. This is the decoder's only use of `network`, and
is imported only when asked for.
"""

from bpdecode.decoding._bp_vacuum._classifier import FixedPointClassifier
from bpdecode.decoding._bp_vacuum._coset import CosetScorer
