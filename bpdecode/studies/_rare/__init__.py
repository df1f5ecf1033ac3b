"""Failure rates that sampling cannot reach, by splitting along the thinning of the noise.

Failures are sampled where the noise is scaled up until they are common. Each then loses faults at random, level by
level, and those that still fail are copied. The descendants of one sampled failure are a family. Families are
independent, their total weight has the failure rate as its mean, and their spread gives the interval.

    _mechanisms, _noise   errors as lists of faults, and how they are drawn and moved
    _series               one decoder on experiments that differ only in p, and the trial of a batch of errors
    _splitting            one step from a level to the next
    _light                the search for failing errors of one or two faults, and the shrinking of others
    _pilot                a first, small run that chooses the levels
    _replica, _tally      the unit of work, and the sums that it gives
    _estimate             from the sums to a rate, an interval and a diagnosis
    _account, _run        what to run next, and when to stop
    _pools, _file         workers, and the file of estimates
"""

from bpdecode.studies._rare._estimate import FailingError, FailureRateEstimate
from bpdecode.studies._rare._file import read_estimates
from bpdecode.studies._rare._run import estimate_failure_rate, estimate_failure_rates

__all__ = ["FailingError", "FailureRateEstimate", "estimate_failure_rate", "estimate_failure_rates", "read_estimates"]
