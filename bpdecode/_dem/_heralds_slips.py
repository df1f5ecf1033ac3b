"""Warnings for a model that is read in the wrong convention of heralds. It would decode, and fail on most shots."""

import warnings

import numpy as np

from bpdecode._dem._errors import ErrorModel
from bpdecode._dem._heralds import find_heralds
from bpdecode._dem._heralds_marks import HeraldMarks

_NEGLIGIBLE, _LIGHT = 1e-6, 0.02
_MOST_LIGHT_SHARE = 0.2
_NO_MARKS = HeraldMarks()


def warn_if_conditional(model: ErrorModel, marks: HeraldMarks = _NO_MARKS, *, stacklevel: int = 2) -> None:
    """Gives `herald_slip` as a warning."""
    if message := herald_slip(model, marks):
        warnings.warn(message, stacklevel=stacklevel + 1)


def herald_slip(model: ErrorModel, marks: HeraldMarks) -> str | None:
    """What to say if the model looks conditional and no herald is marked so, or the reverse."""
    return _about_marks(model, marks) if len(marks.conditional) else _about_model(model)


def _about_model(model: ErrorModel) -> str | None:
    """A conditional herald has an error of one half, and hardly a light one. A gauge detector has many light ones."""
    priors = model.priors
    if not (priors == 0.5).any():
        return None
    counted = (np.diff(model.checks.indptr) + np.diff(model.observables.indptr) > 1) & (priors > _NEGLIGIBLE)
    kinds = np.column_stack([priors == 0.5, priors < _LIGHT, priors != 0.5, priors > 0.5]) & counted[:, None]
    halves, light, others, likely = (model.checks @ kinds.astype(np.int64)).T
    suspects = np.count_nonzero((halves > 0) & (light <= _MOST_LIGHT_SHARE * (halves + others)) & (likely == 0))
    if suspects < 2 or not others.any():
        return None
    return (
        "this model's errors look conditional on heralds, as deltakit-stim writes them for leakage. If so, "
        "name those detectors with heralds= (--heralds), or give the circuit. If not, pass heralds=[] (none)"
    )


def _about_marks(model: ErrorModel, marks: HeraldMarks) -> str | None:
    """deltakit-stim gives each herald that has any error one of a half."""
    listed = model.priors[model.checks.tocsr()[marks.conditional].indices]
    if not len(listed) or listed.max() > 0.25 or (found := find_heralds(model)) is None:
        return None
    if 2 * np.count_nonzero(np.isin(marks.conditional, found.detectors)) <= len(marks.conditional):
        return None
    return (
        "heralds= is for errors that are conditional on a herald, but these look like stim's heralds, which their "
        "errors flip. Those are recognised without it"
    )
