"""Learns a model's probabilities from a device's shots.

_learn       the steps in order
_rates       errors -> the mechanisms that shots can tell apart, and back
_windows     which few detectors predict each detector
_likelihood  those windows' exact likelihood, and its derivatives
_shrinkage   the fit, and how far held-out shots let it move; `_rounds` tells it what repeats
_missing     mechanisms that the model lacks; `_impossible` finds more, and `_writing` builds them from known ones
"""

from bpdecode.learning._learn import learn_priors

__all__ = ["learn_priors"]
