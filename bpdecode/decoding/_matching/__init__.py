"""Matching, for a family whose columns are the edges of a graph.

In: each shot's fired detectors and edges' costs. Out: a light error, as chains that pair them up. Then, for 16 shots
at a time and each observable, the cost of the lightest string that would flip it, and the odds of all such strings.
"""

from bpdecode.decoding._matching._ball import Ball, forget_strings, mark_ball, trace_strings
from bpdecode.decoding._matching._graph import MatchingGraph, matching_graph
from bpdecode.decoding._matching._hearing import hear_chains
from bpdecode.decoding._matching._lanes import MOST_ENDS, NAT, ChainLanes, add_lane, empty_lanes, in_units
from bpdecode.decoding._matching._pairing import chain_label, pair_up, unpair
from bpdecode.decoding._matching._string_sums import sum_strings
from bpdecode.decoding._matching._strings import Strings, find_strings
from bpdecode.decoding._matching._walks import Walks
