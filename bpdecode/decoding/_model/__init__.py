"""From a stim model or a matrix to what the kernels read. It runs once a decoder, in NumPy.

In: the user's model. Out: `Columns`, the Tanner graph, `Windows` and `Frontiers`, none of which depends on the priors,
and `Weights` for any priors. Later stages only read these.
"""

from bpdecode.decoding._model._columns import QUAD, Columns
from bpdecode.decoding._model._frontiers import CLASS_BITS, MOST_DETECTORS_A_COLUMN, Frontiers, frontiers
from bpdecode.decoding._model._members import flips_of, input_errors, typical_shots
from bpdecode.decoding._model._small import BY_SPINS, MOST_EXACT_SPINS
from bpdecode.decoding._model._tanner import tanner_graph
from bpdecode.decoding._model._trellises import Trellises, trellises
from bpdecode.decoding._model._weights import COST_STEP, NEVER, Priors, Weights, weigh, weigh_row
from bpdecode.decoding._model._windows import Windows, cut
