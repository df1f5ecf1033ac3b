"""What every part shares, and that loads no numba: checks of arguments, intervals, pacing and the revision."""

from bpdecode._basics._arguments import available_cores, check_binary_field, dense, scalar, whole_number
from bpdecode._basics._intervals import CONFIDENCE, binomial_interval
from bpdecode._basics._pacing import Pace
from bpdecode._basics._revision import DECODER_REVISION
