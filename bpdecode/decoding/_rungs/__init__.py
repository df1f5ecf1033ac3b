"""The ways that a shot can leave, a file for each. Every one is a `Rung`, and has only the settings that it reads.

_screen          matching on a graphlike family, with no BP
_focus           the search and the sums on the whole model, in the ball that the screen has marked
_family_pass     BP and the first pass, on any other family that decides the observables
_family_search   a short search around that pass's doubts
_family_sum      the sums on the family, for the wide gaps of a soft call
_top             every stage, on the whole model; it answers all that reach it

All but the screen share `_kernel`, so that the stages compile once.
"""

from bpdecode.decoding._rungs._bp_rung import BpRung
from bpdecode.decoding._rungs._protocol import DECIDED, DEFERRED, Batch, Outcome, Rung
from bpdecode.decoding._rungs._screen_rung import ScreenRung
from bpdecode.decoding._rungs._screen_space import Screen
from bpdecode.decoding._rungs._settings import (
    FEW_COLUMNS,
    SHORT_SEARCH,
    FamilyPass,
    FamilySearch,
    FamilySum,
    Focus,
    Settings,
    Top,
)
from bpdecode.decoding._rungs._weighing import WIDEST_LOCAL_GAP
from bpdecode.decoding._rungs._workspace import Graph, Layout, Others
