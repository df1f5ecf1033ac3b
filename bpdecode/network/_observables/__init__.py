"""Observables: derivatives of log Z, from the same vacuum and the same expansions.

There are two routes.

- A few tensors (`expectation`, `correlation`, `contract_open`). `_patch` cuts out their surroundings. `_strings` lists
  the loops there that may end on them, and `_local_sums` sums those. Nothing depends on the size of the network.
- All tensors (`gradient`). `_adjoints` runs the series for log Z backwards, and `_response` adds what reaches each
  tensor through the messages.
"""

from bpdecode.network._observables._expectation import correlation, estimate, expectation, in_light_cone
from bpdecode.network._observables._gradient import Gradient, gradient, gradient_of
from bpdecode.network._observables._open import MAX_OPEN_ENTRIES, OpenContraction, contract_open
from bpdecode.network._observables._setting import (
    Expectation,
    Options,
    Summed,
    expectation_from,
    mixture_of,
    real_if_close,
    setting_of,
)
