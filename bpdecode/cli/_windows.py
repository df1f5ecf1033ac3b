"""`--window`: the flags, and decoding shots through streams."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

import bpdecode
from bpdecode.cli._options import decoder_options, positive_int
from bpdecode.files import Bits, TooLargeError

AUTOMATIC = "auto"


class Answers(NamedTuple):
    """For a batch of shots."""

    predictions: Bits
    gap: NDArray[np.float64] | None
    status: Bits
    cause: str  # why the first impossible shot is so
    appended: Bits  # the bits that followed each shot's detectors


def count_wrong(predictions: Bits, status: Bits, flips: Bits) -> int:
    """An impossible shot is wrong whatever its flips."""
    return int(np.count_nonzero((predictions != flips).any(axis=1) | (status != 0)))


def add_window_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds `--window` and `--overlap`."""
    group = parser.add_argument_group("long experiments")
    group.add_argument(
        "--window",
        nargs="?",
        const=AUTOMATIC,
        type=lambda text: text if text == AUTOMATIC else positive_int(text),
        metavar="ROUNDS",
        help="decode so many rounds at a time, and unroll no repeat block; with no number, the model decides",
    )
    group.add_argument(
        "--overlap", type=positive_int, metavar="ROUNDS", help="rounds seen past a window; default: from the model"
    )


def is_windowed(args: argparse.Namespace) -> bool:
    if args.window is None and args.overlap is not None:
        raise ValueError("--overlap is the overlap of windows, so it needs --window")
    return args.window is not None


def with_window_hint(error: TooLargeError, args: argparse.Namespace) -> TooLargeError:
    return error if is_windowed(args) else TooLargeError(f"{error}. With --window, a loop's rounds do not count")


def build_stream_decoder(
    model: stim.DetectorErrorModel, name: str, args: argparse.Namespace, circuit: stim.Circuit | None = None
) -> "bpdecode.StreamDecoder":
    """Builds the decoder that the flags describe, for a model that messages call `name`, and any circuit's heralds."""
    from bpdecode.streaming import streamed_heralds  # it loads numba

    window: Any = None if args.window == AUTOMATIC else args.window
    heralds = streamed_heralds(circuit) if circuit is not None and args.heralds is None else args.heralds
    try:
        return bpdecode.StreamDecoder.from_detector_error_model(
            model, window=window, overlap=args.overlap, heralds=heralds, **decoder_options(args)
        )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


class PieceDecoder:
    """Decodes shots of `width` bits. A piece is a batch of whole shots, or the next columns of one."""

    def __init__(
        self,
        decoder: "bpdecode.StreamDecoder",
        width: int,
        *,
        soft: bool = False,
        max_gap: float | None = None,
        updates: Callable[[int], Any] = lambda _shots: None,
    ) -> None:
        """`updates` gives the prior updates of so many more shots, over all the model's errors, or None."""
        self._decoder, self._width, self._seen = decoder, width, 0
        self._soft, self._max_gap, self._next_updates = soft, max_gap if soft else None, updates

    def take(self, piece: Bits) -> Answers | None:
        """The answers, if this piece ends its shots."""
        if not self._seen:
            self._stream = self._decoder.open(len(piece), soft=self._soft, max_gap=self._max_gap)
            self._appended, self._updates = piece[:, :0].copy(), self._next_updates(len(piece))
        stream, cause, updates = self._stream, "", self._updates
        left = min(piece.shape[1], self._decoder.num_detectors - stream.received)
        if updates is not None:
            updates = updates[:, self._decoder.error_indices(stream.received, stream.received + left)]
        with contextlib.suppress(bpdecode.ImpossibleSyndromeError):  # `finish` raises it again
            stream.push(piece[:, :left], prior_updates=updates)
        self._appended = np.hstack([self._appended, piece[:, left:]])
        self._seen += piece.shape[1]
        if self._seen < self._width:
            return None
        self._seen = 0
        try:
            stream.finish()
        except bpdecode.ImpossibleSyndromeError as error:
            cause = str(error).partition(": ")[2]
        gap = stream.finish_soft().gap if self._soft else None
        return Answers(stream.flips, gap, stream.status, cause, self._appended)
