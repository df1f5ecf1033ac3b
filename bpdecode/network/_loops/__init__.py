"""All that depends on the graph alone. In: a graph and an order. Out: a `LoopTable` of loops, clusters and regions."""

from bpdecode.network._loops._clusters import coloured_clusters
from bpdecode.network._loops._corners import Pieces, split_into_corners, tensors_of
from bpdecode.network._loops._counting import Regions, count_intersections
from bpdecode.network._loops._recent import Recent
from bpdecode.network._loops._search import BYTES_A_BOND, Anchors, LoopSearch, TableTooLargeError
from bpdecode.network._loops._table import LoopTable, Series, default_table, recent_table, small_table, table_for
