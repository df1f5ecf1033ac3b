"""The decoder. A shot goes through these folders in order, and each says what it takes and gives.

_model      a stim model or a matrix -> columns, the Tanner graph and windows; once a decoder
_beliefs    a syndrome -> a rank for each column
_search     ranks -> a light error, and a candidate in each competing logical class
_sums       candidates -> each class's log Z
_decision   log Z by class -> the prediction, its gap and the flip probabilities

`_gf2` is the linear algebra that the search and the sums share. `_pipeline` alone sees every stage.
"""

from typing import TYPE_CHECKING

from bpdecode.decoding._clients import BareDecoder, check_options, conserved_parities
from bpdecode.decoding._decoder import Decoder
from bpdecode.decoding._options import Keywords
from bpdecode.decoding._options import checked_max_gap as checked_max_gap
from bpdecode.decoding._presets import PRESETS as _PRESETS
from bpdecode.decoding._results import ImpossibleSyndromeError, RankedClasses, SoftBatch

if TYPE_CHECKING:
    import sinter

__all__ = ["Decoder", "ImpossibleSyndromeError", "RankedClasses", "SoftBatch", "sinter_decoders"]


def sinter_decoders() -> "dict[str, sinter.Decoder]":
    """The presets as sinter's custom decoders: `bpdecode`, `bpdecode-fast` and `bpdecode-thorough`."""
    from bpdecode.decoding._sinter import SinterDecoder  # sinter takes long to import

    return {f"bpdecode-{name}".removesuffix("-default"): SinterDecoder(preset=name) for name in _PRESETS}
