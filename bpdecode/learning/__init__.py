"""Learns a model's probabilities from a device's shots.

_learn           the steps in order; `_learner` does the fit
_broken          detectors and shots that cannot be the model's; `_labels` judges the labels, and the gaps by them
_heralds         how often stim's heralds fire, and truly
_rates           errors -> the mechanisms that shots can tell apart, and back
_contexts        which few detectors predict each detector
_likelihood      their exact likelihood, and its derivatives, from the counts of a `_sample`
_shrinkage       the fit, and how far held-out shots let it move
_missing         mechanisms that the model lacks; `_impossible` finds more, and `_writing` builds them from known ones
"""

from bpdecode.learning._labels import GAP_EDGES, Calibration
from bpdecode.learning._learn import learn, learn_priors
from bpdecode.learning._learner import Learned
from bpdecode.learning._plot import plot_differences
from bpdecode.learning._shrinkage import ADDED
from bpdecode.learning._writing import TAG

__all__ = ["learn_priors"]
