"""The streaming decoder that users hold."""

import warnings
from typing import Unpack

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from bpdecode import files
from bpdecode._basics import whole_number
from bpdecode._dem import HeraldMarks, SizeCheck, Timeline, checked_heralds, circuit_heralds
from bpdecode.decoding import Keywords, check_options, checked_max_gap
from bpdecode.streaming._heralds import HeraldReader
from bpdecode.streaming._schedule import plan
from bpdecode.streaming._stream import Stream, held_detectors
from bpdecode.streaming._stretches import Stretches

_MOST_MARKED = 1 << 18  # detectors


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
        heralds: ArrayLike | HeraldMarks | None = None,
        **options: Unpack[Keywords],
    ) -> "StreamDecoder":
        """A decoder for a stim model whose detectors are numbered in order of time. No `repeat` block is unrolled.

        `heralds` is as for `Decoder.from_detector_error_model`.

        Raises:
            ValueError: An error's detectors lie too far apart in time.
        """
        marks = checked_heralds(heralds, files.stim_model(model).num_detectors)
        decoder = build_stream_decoder(model, window, overlap, marks, options)
        if marks is not heralds and (slip := herald_slip_of(decoder)):
            warnings.warn(slip, stacklevel=2)
        return decoder

    @classmethod
    def from_stim_circuit(
        cls,
        circuit: stim.Circuit,
        *,
        window: int | None = None,
        overlap: int | None = None,
        allow_gauge_detectors: bool = False,
        **options: Unpack[Keywords],
    ) -> "StreamDecoder":
        """A decoder for `circuit.detector_error_model(approximate_disjoint_errors=True)`, with the circuit's heralds.

        `allow_gauge_detectors` is as for `Decoder.from_stim_circuit`.
        """
        model = files.folded_model(circuit, allow_gauge_detectors=allow_gauge_detectors)
        return build_stream_decoder(model, window, overlap, streamed_heralds(circuit), options)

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

    def open(self, shots: int = 1, *, soft: bool = False, max_gap: float | None = None) -> Stream:
        """A stream for so many shots side by side. With `soft`, it is slower, and has `finish_soft`.

        With `max_gap`, in nats, a soft stream is quicker, and reports a wider gap as some value of at least that.
        """
        if max_gap is not None and not soft:
            raise ValueError("max_gap limits the gaps of soft output, so it needs soft=True")
        limit = checked_max_gap(max_gap) if soft else None
        return Stream(self._stretches, whole_number("shots", shots, least=0), limit)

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
    marks: HeraldMarks | None,
    options: Keywords,
    check_size: SizeCheck | None = None,
) -> StreamDecoder:
    """`from_detector_error_model`, with a tighter limit on the size of a window."""
    check_options(options)
    timeline = Timeline(model, check_size)
    heralds = HeraldReader(timeline, marks)
    schedule = plan(timeline, window, overlap, has_heralds=heralds.margin > 0)
    decoder = StreamDecoder.__new__(StreamDecoder)
    stretches = decoder._stretches = Stretches(timeline, heralds, schedule, options)
    # These are all that a memory experiment has, so none of its pushes waits for a set-up.
    for number in sorted({0, 1, schedule.cuts - 1, schedule.cuts}):
        for kind in stretches.run(number, 1) if 0 <= number <= schedule.cuts else ():
            for copies in kind:
                copies.stretch.warm_up()
    return decoder


def streamed_heralds(circuit: stim.Circuit) -> HeraldMarks:
    """Marks list every herald. So those of stim's in a very long circuit are left to be recognised in its model."""
    is_long = circuit.num_detectors > _MOST_MARKED and files.simulator(circuit) is stim
    return HeraldMarks() if is_long else circuit_heralds(circuit)


def herald_slip_of(decoder: StreamDecoder) -> str:
    """What to tell the user if the model's heralds seem to be in the other convention, or else nothing."""
    return decoder._stretches.heralds.slip


def stream_bytes(decoder: StreamDecoder, shots: int) -> int:
    """What a stream of so many shots holds between pushes, its priors apart."""
    schedule = decoder._stretches.schedule
    return shots * (held_detectors(schedule, shots) + 2 * schedule.reach + 10 * decoder.num_observables + 16)
