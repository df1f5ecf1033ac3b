"""The ways that a shot can leave, a file for each. Every one is a `Rung`, and has only the settings that it reads.

_family_pass     BP and the first pass, on the family of detectors that decides the observables
_family_search   a short search of that family, reweighted by the other detectors
_family_sum      the sums on the reweighted family, for the wide gaps of a soft call
_top             every stage, on the whole model; it answers all that reach it

Those run BP, and share `_kernel`, so that the stages compile once. A rung that runs none brings its own kernel.
"""

from bpdecode.decoding._rungs._bp_rung import BpRung
from bpdecode.decoding._rungs._gate import LEAST_UNSEEN_SHARE
from bpdecode.decoding._rungs._protocol import Batch, Outcome, Rung
from bpdecode.decoding._rungs._settings import FamilyPass, FamilySearch, FamilySum, Settings, Top
from bpdecode.decoding._rungs._workspace import Graph, Layout
