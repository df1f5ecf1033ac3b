"""The streaming decoder that users hold."""

from typing import Unpack

import numpy as np
import stim
from numpy.typing import NDArray

from bpdecode import files
from bpdecode._basics import whole_number
from bpdecode._dem import SizeCheck, Timeline
from bpdecode.decoding import Keywords, check_options
from bpdecode.streaming._schedule import plan
from bpdecode.streaming._stream import Stream, held_detectors
from bpdecode.streaming._stretches import Stretches


class StreamDecoder:
    """Decodes rounds as they arrive, in constant memory. Build one with a `from_...` method.

    It pickles, and threads can share it. Both constructors take the options of `Decoder`, and these:

    - `window`: the rounds that are committed at a time. A shorter one commits sooner, and costs more time a round.
    - `overlap`: the rounds on each side of a window's end that decide which errors cross it. By default it is a
      little over the code's distance, and the window is ten times that.

    Examples:
        >>> import stim, bpdecode
        >>> model = stim.DetectorErrorModel("repeat 1000000 {\\nerror(0.1) D0 L0\\nshift_detectors 1\\n}")
        >>> stream = bpdecode.StreamDecoder.from_detector_error_model(model, window=4, overlap=1).open()
        >>> stream.push([0, 1, 0, 0, 0, 0])
        >>> stream.committed, stream.flips
        (2, array([[1]], dtype=uint8))
    """

    _stretches: Stretches

    def __init__(self, *_arguments: object, **_options: object) -> None:
        raise TypeError("use StreamDecoder.from_detector_error_model or from_stim_circuit")

    @classmethod
    def from_detector_error_model(
        cls,
        model: stim.DetectorErrorModel,
        *,
        window: int | None = None,
        overlap: int | None = None,
        **options: Unpack[Keywords],
    ) -> "StreamDecoder":
        """A decoder for a stim model whose detectors are numbered in order of time. No `repeat` block is unrolled.

        Raises:
            ValueError: An error's detectors lie too far apart in time.
        """
        return build_stream_decoder(model, window, overlap, options)

    @classmethod
    def from_stim_circuit(
        cls,
        circuit: stim.Circuit,
        *,
        window: int | None = None,
        overlap: int | None = None,
        **options: Unpack[Keywords],
    ) -> "StreamDecoder":
        """A decoder for `circuit.detector_error_model(approximate_disjoint_errors=True)`."""
        if not isinstance(circuit, stim.Circuit):
            raise TypeError(f"expected a stim.Circuit, not {type(circuit).__name__}")
        return build_stream_decoder(files.folded_model(circuit), window, overlap, options)

    @property
    def num_detectors(self) -> int:
        """How many a stream takes in all."""
        return self._stretches.timeline.num_detectors

    @property
    def num_observables(self) -> int:
        """The length of a prediction."""
        return self._stretches.timeline.num_observables

    @property
    def num_errors(self) -> int:
        """The errors of the flattened model."""
        return self._stretches.timeline.num_errors

    @property
    def detectors_per_round(self) -> int:
        """What `window` and `overlap` count as a round: the commonest distance between detectors linked in time."""
        return self._stretches.schedule.round

    @property
    def window(self) -> int:
        """The rounds that are committed at a time."""
        return self._stretches.schedule.window // self.detectors_per_round

    @property
    def overlap(self) -> int:
        """The rounds past a window's end that must arrive before it is committed."""
        return self._stretches.schedule.overlap // self.detectors_per_round

    def __repr__(self) -> str:
        sizes = f"{self.num_detectors} detectors, {self.detectors_per_round} a round"
        return f"<bpdecode.StreamDecoder: {sizes}, window {self.window}, overlap {self.overlap}>"

    def open(self, shots: int = 1, *, soft: bool = False) -> Stream:
        """A stream for so many shots side by side. With `soft`, it is slower, and has `finish_soft`."""
        return Stream(self._stretches, whole_number("shots", shots, least=0), bool(soft))

    def error_indices(self, start: int, stop: int) -> NDArray[np.int64]:
        """The errors whose priors go with a push of the detectors `range(start, stop)`.

        Returns:
            Rising indices of the flattened model's errors: those whose first detector is in the range. An error that
            flips no detector goes with the one before it.
        """
        start, stop = whole_number("start", start, least=0), whole_number("stop", stop, least=start)
        if stop > self.num_detectors:
            raise ValueError(f"stop must be at most the model's {self.num_detectors} detectors, not {stop}")
        if start == stop and self.num_detectors:
            return np.zeros(0, np.int64)
        return np.sort(self._stretches.timeline.places(start, stop)[1])


def build_stream_decoder(
    model: stim.DetectorErrorModel,
    window: int | None,
    overlap: int | None,
    options: Keywords,
    check_size: SizeCheck | None = None,
) -> StreamDecoder:
    """`from_detector_error_model`, with a tighter limit on the size of a window."""
    check_options(options)
    timeline = Timeline(model, check_size)
    schedule = plan(timeline, window, overlap)
    decoder = StreamDecoder.__new__(StreamDecoder)
    stretches = decoder._stretches = Stretches(timeline, schedule, options)
    # These are all that a memory experiment has, so none of its pushes waits for a set-up.
    for number in sorted({0, 1, schedule.cuts - 1, schedule.cuts}):
        if 0 <= number <= schedule.cuts:
            stretches.window(number).stretch.closed.warm_up()
        if 0 <= number < schedule.cuts:
            stretches.seam(number).stretch.warm_up()
    return decoder


def stream_bytes(decoder: StreamDecoder, shots: int) -> int:
    """What a stream of so many shots holds between pushes, its priors apart."""
    schedule = decoder._stretches.schedule
    return shots * (held_detectors(schedule, shots) + 2 * schedule.reach + 10 * decoder.num_observables + 16)
