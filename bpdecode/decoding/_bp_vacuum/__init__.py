"""The other vacuum: BP's fixed point, corrected by the engine's expansions.

In: the candidate classes that the pipeline finds. Out: their log Z, from the stabilizer network (`_coset`) or, where no
stabilizers are given, from signed networks on the Tanner graph (`_tanner`). This is the decoder's only use of
`network`, and is imported only when asked for.
"""

from bpdecode.decoding._bp_vacuum._classifier import FixedPointClassifier
from bpdecode.decoding._bp_vacuum._coset import CosetScorer
