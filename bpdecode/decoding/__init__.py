"""The decoder. A shot goes through these folders in order, and each says what it takes and gives.

_model      a stim model or a matrix -> columns, the Tanner graph and windows; once a decoder
_beliefs    a syndrome -> a rank for each column
_search     ranks -> a light error, and a candidate in each competing logical class
_sums       candidates -> each class's log Z
_decision   log Z by class -> the prediction, its gap and the flip probabilities

`_gf2` is the linear algebra that the search and the sums share. `_reweighting` and `_matching` serve the shortcuts on
one family of detectors. `_rungs` makes of the stages the ways that a shot can leave, and `_pipeline` tries each.
"""

from typing import TYPE_CHECKING, Any

from bpdecode.decoding._batches import Priors, rows_of
from bpdecode.decoding._clients import BareDecoder, check_options, conserved_parities
from bpdecode.decoding._decoder import Decoder
from bpdecode.decoding._logicals import LogicalSearch
from bpdecode.decoding._options import Keywords
from bpdecode.decoding._options import checked_max_gap as checked_max_gap
from bpdecode.decoding._results import ImpossibleSyndromeError, RankedClasses, SoftBatch
from bpdecode.decoding._rough import RoughDecoder
from bpdecode.decoding._verdicts import (
    LAST_GAP_BIN,
    Verdicts,
    decoder_label,
    detector_indices,
    fires,
    gap_counts,
    gap_histogram,
    postselection_mask,
    verdicts_of,
)

if TYPE_CHECKING:
    import sinter

__all__ = ["Decoder", "ImpossibleSyndromeError", "RankedClasses", "SoftBatch", "sinter_decoders"]


def sinter_decoders(*, min_gap: float = 0.0, **options: Any) -> "dict[str, sinter.Decoder]":
    """sinter's custom decoders: the presets `bpdecode`, `bpdecode-fast` and `bpdecode-thorough`, and `bpdecode-gap`.

    `bpdecode-gap` is a `sinter.Sampler`. It records the gaps of the shots that it keeps in `custom_counts`, which
    `studies.plot_postselection` draws. It also obeys a `min_gap` in a task's `json_metadata`.

    Args:
        min_gap: Shots with a narrower gap are discarded.
        **options: Those of `Decoder`, but for `preset`.

    Returns:
        The decoders by name. Options are part of each name, as sinter tells results apart by nothing else.

    Examples:
        >>> import bpdecode
        >>> "bpdecode:min_gap=5" in bpdecode.sinter_decoders(min_gap=5)
        True
    """
    from bpdecode.decoding._sinter import named_decoders  # sinter takes long to import

    return named_decoders(min_gap, options)
