"""Finds a light error, and a light member of each logical class that competes with its class.

In: a syndrome, the columns' costs and their ranks. The first pass gives every shot an `error`, and marks the detectors
around which its class is in doubt. A `Search` of one window, or of a ball in it, lightens that error, and leaves the
`ActiveWindow` and its `Candidates` for the sums to read.
"""

from bpdecode.decoding._search._balls import (
    BallEffort,
    Balls,
    add_seed,
    begin_balls,
    clear_balls,
    grow_balls,
    next_ball,
    window_doubt,
)
from bpdecode.decoding._search._candidates import AS_LIGHT, MOST_CANDIDATES, Candidates, add_products
from bpdecode.decoding._search._far import complete_search
from bpdecode.decoding._search._first_pass import (
    DISTRUSTED,
    DOUBTED,
    IMPOSSIBLE,
    OUT_OF_ROOM,
    SOLVED,
    FirstPass,
    FirstPassEffort,
    solve_patches,
)
from bpdecode.decoding._search._near import search_near
from bpdecode.decoding._search._osd import Search, SearchEffort, open_ball, open_window
from bpdecode.decoding._search._unseen import unseen_classes, unseen_members
from bpdecode.decoding._search._window import ActiveWindow
