"""Searches a model for light logical errors: sets of faults that flip an observable and no detector.

In: a model and a time. Out: a `Stock` of the errors of fewest faults and one of the likeliest, with lower bounds.

    _paths       shortest paths, which settle a graphlike model
    _growth      errors grown from one fault, along the detectors that it fires
    _directions  the moves of eliminations, of the whole model and of stretches
    _views       the whole model, or one family's detectors, with what is known of it
    _search      which of those to run next, and when to stop
"""

from bpdecode.decoding._logicals._search import LogicalSearch
from bpdecode.decoding._logicals._stock import Faults, Stock
