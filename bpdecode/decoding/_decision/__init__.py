"""From each class's log Z to a shot's answers.

In: the lightest error and its `Rivals`, a window at a time. Out: a row of `Answers`, with the prediction, and for a
soft call the gap, the flip probabilities and the likeliest classes.
"""

from bpdecode.decoding._decision._answers import Answers, Decision, write_odds, write_prediction
from bpdecode.decoding._decision._groups import Groups, begin_shot, begin_window, end_window
from bpdecode.decoding._decision._ranking import Ranking, rank
from bpdecode.decoding._decision._twins import twin_shares
