"""The open streams. Only the event loop touches the table, and a stream does one piece of work at a time."""

import asyncio
import collections
import contextlib
import secrets
from collections.abc import AsyncIterator
from http import HTTPStatus

import numpy as np
from fastapi import HTTPException

import bpdecode
from bpdecode import files
from bpdecode._basics import Pace
from bpdecode.service._job import updates_of
from bpdecode.service._limits import Limits
from bpdecode.service._messages import OpenQuery, Predictions, StreamInfo
from bpdecode.service._pushes import Push
from bpdecode.streaming import UPDATE_BYTES, priors_bytes, stream_bytes

_REMEMBERED_PUSHES = 64
_STEP_BITS = 1 << 23


class OpenStream:
    """A library stream, with what makes a repeated push harmless."""

    def __init__(self, model_id: str, decoder: "bpdecode.StreamDecoder", query: OpenQuery, limits: Limits) -> None:
        if query.shots * max(decoder.num_observables, 1) > limits.max_predictions:
            raise files.TooLargeError(
                f"{query.shots:,} shots of {decoder.num_observables:,} observables are over the limit of "
                f"{limits.max_predictions:,} predictions a request (--max_predictions)"
            )
        self._limits, self._own_bytes = limits, stream_bytes(decoder, query.shots)
        self._check_memory(0)
        self._stream, self._pace = decoder.open(query.shots, soft=query.soft, max_gap=query.max_gap), Pace()
        self._decoder, self._round = decoder, decoder.detectors_per_round
        self._recent = collections.OrderedDict[int, tuple[bytes, str]]()  # by offset: the digest, and any refusal
        self.info = StreamInfo(
            id=secrets.token_hex(16),
            model=model_id,
            shots=query.shots,
            soft=query.soft,
            num_detectors=decoder.num_detectors,
            window=decoder.window,
            overlap=decoder.overlap,
            detectors_per_round=decoder.detectors_per_round,
            flips=self._stream.flips.tolist(),
            status=self._stream.status.tolist(),
        )

    def is_new(self, push: Push) -> bool:
        """Whether the push is the next one, and fits. One that was taken already gets the same refusal, if any."""
        received, total = self._stream.received, self.info.num_detectors
        if push.offset == received:
            if received + push.width > total:
                raise ValueError(
                    f"too many detectors: {push.width:,} were pushed, but only {total - received:,} of the model's "
                    f"{total:,} are left"
                )
            added = (0 if push.priors is None else 2 * push.priors.nbytes) + UPDATE_BYTES * sum(
                map(len, push.updates or ())
            )
            self._check_memory(added and added + priors_bytes(self._stream))
            return True
        if push.offset < received:
            digest, refusal = self._recent.get(push.offset, (b"", ""))
            if digest == push.digest and refusal:
                raise ValueError(refusal)
            if digest == push.digest or push.offset + push.width <= next(iter(self._recent), received):
                return False
        problem = "leaves a gap" if push.offset > received else "differs from the one that was taken"
        raise HTTPException(
            HTTPStatus.CONFLICT, f"the push at offset {push.offset} {problem}; the next offset is {received}"
        )

    def step(self, push: Push) -> bool:
        """Takes about half a second's worth of a new push, and says whether that was the last of it."""
        done, shots = self._stream.received - push.offset, self.info.shots
        rounds = max(1, min(self._pace.shots, _STEP_BITS // (shots * self._round)))
        is_whole = push.priors is not None or push.updates is not None
        end = push.width if is_whole else min(push.width, done + 8 * -(-rounds * self._round // 8))
        bits = np.unpackbits(push.packed[:, done // 8 : (end + 7) // 8], axis=1, count=end - done, bitorder="little")
        refusal = self._recent.get(push.offset, (b"", ""))[1]
        try:
            with self._pace.step((end - done) // self._round):
                self._push_and_decode(bits, push)
        except bpdecode.ImpossibleSyndromeError as error:
            refusal = refusal or f"{error}; the push was taken, and the other shots go on"
        finally:
            self._refresh()
        if push.width:
            self._recent[push.offset] = push.digest, refusal
            if len(self._recent) > _REMEMBERED_PUSHES:
                self._recent.popitem(last=False)
        if end == push.width and refusal:
            raise ValueError(refusal)
        return end == push.width

    def finish(self) -> dict[str, object]:
        """The fields of `Predictions`. It can be asked again."""
        try:
            if not self.info.soft:
                return {"predictions": self._stream.finish().tolist()}
            soft = self._stream.finish_soft()
            return {name: array.tolist() for name, array in vars(soft).items() if name in Predictions.model_fields}
        finally:
            self._refresh()

    def _push_and_decode(self, bits: files.Bits, push: Push) -> None:
        """Leaves no window waiting, so that an impossible one is refused with the push that completes it."""
        updates = None
        if push.updates is not None:
            errors = len(self._decoder.error_indices(push.offset, push.offset + push.width))
            updates = updates_of(push.updates, self.info.shots, errors)
        self._stream.push(bits, priors=push.priors, prior_updates=updates)
        if self._stream.status.any():
            self._stream.push(bits[:, :0])

    def _refresh(self) -> None:
        """Readers get this copy, so they need not wait for a push."""
        stream = self._stream
        changes: dict[str, object] = {"received": stream.received}
        if stream.committed != self.info.committed or stream.received == self.info.num_detectors:
            changes |= {"committed": stream.committed, "flips": stream.flips.tolist(), "status": stream.status.tolist()}
        self.info = self.info.model_copy(update=changes)

    def _check_memory(self, given: int) -> None:
        if (needed := self._own_bytes + given) > self._limits.max_stream_bytes:
            raise files.TooLargeError(
                f"the stream would hold {needed:,} bytes of {'events and priors' if given else 'events'}; "
                f"the limit is {self._limits.max_stream_bytes:,} (--max_stream_bytes)"
            )


class _Entry:
    def __init__(self, stream: OpenStream) -> None:
        self.stream, self.turn, self.users = stream, asyncio.Lock(), 0
        self.expiry: asyncio.TimerHandle | None = None


class StreamTable:
    """Streams by id. One that no request has used for a while is deleted, as its client may be dead."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._entries: dict[str, _Entry] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, stream_id: str) -> bool:
        return stream_id in self._entries

    def check_room(self) -> None:
        if len(self) >= self._limits.max_streams:
            detail = f"{len(self)} streams are open, which is the limit (--max_streams); delete one"
            raise HTTPException(HTTPStatus.CONFLICT, detail)

    def add(self, stream: OpenStream) -> None:
        self.check_room()
        self._entries[stream.info.id] = _Entry(stream)
        self._restart_clock(stream.info.id)

    def remove(self, stream_id: str) -> None:
        if expiry := self._find(stream_id).expiry:
            expiry.cancel()
        del self._entries[stream_id]

    @contextlib.asynccontextmanager
    async def use(self, stream_id: str) -> AsyncIterator[tuple[OpenStream, asyncio.Lock]]:
        """The stream, which cannot expire meanwhile, and the lock to hold while changing it."""
        entry = self._find(stream_id)
        entry.users += 1
        self._restart_clock(stream_id)
        try:
            yield entry.stream, entry.turn
        finally:
            entry.users -= 1
            if stream_id in self:
                self._restart_clock(stream_id)

    def _restart_clock(self, stream_id: str) -> None:
        entry = self._entries[stream_id]
        if entry.expiry:
            entry.expiry.cancel()
        if not entry.users:
            entry.expiry = asyncio.get_running_loop().call_later(self._limits.max_idle_seconds, self.remove, stream_id)

    def _find(self, stream_id: str) -> _Entry:
        if stream_id not in self._entries:
            raise HTTPException(
                HTTPStatus.NOT_FOUND,
                f"no stream has the id {files.excerpt(stream_id)}; one is deleted when it has been idle for "
                f"{self._limits.max_idle_seconds} s (--max_idle_seconds)",
            )
        return self._entries[stream_id]
