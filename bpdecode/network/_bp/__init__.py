"""Belief propagation. In: a network and start messages. Out: a `Vacuum`, and the other fixed points that rival it."""

from bpdecode.network._bp._frozen import doubts_of, lost_doubt
from bpdecode.network._bp._light_cones import light_cone, light_cone_radius
from bpdecode.network._bp._local import (
    CLOSED,
    Background,
    LocalState,
    Step,
    absorb,
    absorb_leg,
    absorb_room,
    all_closed,
    balance,
    blank_state,
    excited_bases,
    fill_local_values,
    local_values,
)
from bpdecode.network._bp._newton import unit_messages
from bpdecode.network._bp._propagation import Start, propagate
from bpdecode.network._bp._restarts import heaviest_vacuum, polished
from bpdecode.network._bp._rivals import MOST_FIXED_POINTS, distinct_fixed_points, missing_log_z, rivals_of
from bpdecode.network._bp._sweeps import SAFE_DEGREE, iterate, rescale, send, sweep_room
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum, out_of_range, principal
from bpdecode.network._bp._wide import WideSweeps, narrowed, times_exponential
