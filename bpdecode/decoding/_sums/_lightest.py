"""Rivals with no sum at all, for gaps so wide that the lightest members tell enough."""

import math

from bpdecode._native import Words, inlined
from bpdecode.decoding._search import Candidates
from bpdecode.decoding._sums._rivals import Rivals, add_rival
from bpdecode.decoding._sums._scoring import Sums


@inlined
def take_candidates(stage: Sums, found: Candidates, error: Words, rivals: Rivals) -> None:
    window = found.window
    for entry in range(found.size):
        for word in range(window.first_word, window.last_word):
            stage.move[word] = found.members[entry * window.model.words + word] ^ error[word]
        add_rival(rivals, window, stage.move, found.labels[entry], -found.costs[entry], -math.inf, 0.0)
