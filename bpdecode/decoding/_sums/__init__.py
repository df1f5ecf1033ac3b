"""Each class's log Z: the sum over all its errors.

In: an `ActiveWindow`, its `Candidates`, the columns' odds and the lightest error. Out: the log Z of that error's class,
and `Rivals`: the moves to other classes, with their log-odds. A small window is summed exactly, and needs no search.
Any other is expanded in regions. A transfer matrix settles close calls, annealing measures the gap where the regions
fail, and a census counts the scattered members of a rival that is far behind.
"""

from bpdecode.decoding._sums._derivatives import Derivatives, expand_window
from bpdecode.decoding._sums._exact import ExactSums, sum_exactly
from bpdecode.decoding._sums._lightest import take_candidates
from bpdecode.decoding._sums._regions import SumEffort
from bpdecode.decoding._sums._rivals import Rivals, clear_rivals
from bpdecode.decoding._sums._scoring import Sums, sum_candidates
from bpdecode.decoding._sums._sweeps import Sweeps, sweep_window
from bpdecode.decoding._sums._transfer import TransferEffort
