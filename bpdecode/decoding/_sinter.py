"""The adapter through which sinter runs the decoder."""

from typing import Unpack

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from bpdecode.decoding._decoder import Decoder
from bpdecode.decoding._options import Keywords, Options


class SinterDecoder(sinter.Decoder):
    """Takes `Decoder`'s options. It uses one thread, since sinter has a worker on each core."""

    def __init__(self, **options: Unpack[Keywords]) -> None:
        self.options: Keywords = {"threads": 1, **options}
        Options.checked(self.options)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _Compiled(Decoder.from_detector_error_model(dem, **self.options))


class _Compiled(sinter.CompiledDecoder):
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        shots = bit_packed_detection_event_data
        return self._decoder.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True)
