"""Failure rates that sampling cannot reach, by splitting along the thinning of the noise.

Failures are sampled where the noise is scaled up until they are common. Each then loses faults at random, level by
level, and those that still fail are copied. The descendants of one sampled failure are a family. Families are
independent, their total weight has the failure rate as its mean, and their spread gives the interval.

    _faults               an experiment's faults, as its circuit draws them
    _mechanisms, _noise   errors as lists of faults, and how they are drawn and moved
    _series, _trials      one decoder on experiments that differ only in p, and its verdicts on a batch of errors
    _splitting            one step from a level to the next
    _light                the search for failing errors of one or two faults, and the shrinking of others
    _pilot, _effort       a first, small run that chooses the levels, and a slow decoder's copies at each
    _replica, _tally      the unit of work, and the sums that it gives
    _estimate             from the sums to a rate, an interval and a diagnosis
    _account, _run        what to run next, and when to stop
    _failing, _file       a failing error's places in the circuit, and the file of estimates
"""

from bpdecode.studies._rare._estimate import FailureRateEstimate, failures_needed
from bpdecode.studies._rare._failing import FailingError, fault_places
from bpdecode.studies._rare._file import holds_estimates, read_estimates
from bpdecode.studies._rare._mechanisms import symptom_text
from bpdecode.studies._rare._run import (
    RELATIVE_ERROR,
    Failures,
    checked_positive,
    estimate_failure_rate,
    estimate_failure_rates,
    weighted_failures,
)
