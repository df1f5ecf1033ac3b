"""Matching, for a family whose columns are the edges of a graph. Its work follows the fired detectors.

In: the fired detectors and the edges' costs. Out: a light error, as chains that pair them up, and for each observable
the cost of the lightest string that would flip it, or the odds of all such strings.
"""

from bpdecode.decoding._matching._ball import Ball, mark_ball
from bpdecode.decoding._matching._graph import MatchingGraph, matching_graph
from bpdecode.decoding._matching._hearing import hear_chains
from bpdecode.decoding._matching._pairing import pair_up, unpair
from bpdecode.decoding._matching._string_sums import string_odds
from bpdecode.decoding._matching._strings import Strings, lightest_string, survey
from bpdecode.decoding._matching._walks import FAR, Walks
