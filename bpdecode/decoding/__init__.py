"""The decoder. Data goes forward: model, beliefs, class members, spins, log Z, decision."""

from typing import TYPE_CHECKING

from bpdecode.decoding._decoder import Decoder
from bpdecode.decoding._effort import PRESETS as _PRESETS
from bpdecode.decoding._results import ImpossibleSyndromeError, RankedClasses, SoftBatch

if TYPE_CHECKING:
    import sinter

__all__ = ["Decoder", "ImpossibleSyndromeError", "RankedClasses", "SoftBatch", "sinter_decoders"]


def sinter_decoders() -> "dict[str, sinter.Decoder]":
    """The presets as sinter's custom decoders: `bpdecode`, `bpdecode-fast` and `bpdecode-thorough`."""
    from bpdecode.decoding._sinter import SinterDecoder  # sinter takes long to import

    return {f"bpdecode-{name}".removesuffix("-default"): SinterDecoder(preset=name) for name in _PRESETS}
