"""The weights of one family's columns, for one shot.

In: the shot's priors, and the columns that the other detectors are thought to hold. Out: `costs`, which differ from
the quiet ones only at the `touched` columns, so that a shot pays for what is unusual in it.
"""

from bpdecode.decoding._reweighting._costs import Parts, Reweighting, begin_shot, expect, finish_hearing, hear
