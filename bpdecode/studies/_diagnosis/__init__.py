"""Why a circuit fails: how few faults break it, and which of its noise matters most.

_logical_errors   the decoder's search for logical errors, on circuits, models and codes
_sites            each place in a circuit where noise acts, and the errors that come from it
_budget           from the failing errors of one run to a slope for each kind of site
_plot             a budget as a figure
"""

from bpdecode.studies._diagnosis._budget import ErrorBudget, error_budget
from bpdecode.studies._diagnosis._logical_errors import LogicalErrors, find_logical_errors
