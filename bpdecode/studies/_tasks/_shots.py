"""An experiment's endless, numbered stream of shots. Shot i depends only on the seed, the experiment and i."""

import hashlib
from typing import NamedTuple

import numpy as np

from bpdecode.noise import Erasure
from bpdecode.studies._tasks._experiment import Experiment, rounded_text

BLOCK_SHOTS = 1024


class Shots(NamedTuple):
    """Bit-packed detection events and observable flips, uint8[shots, bytes], and heralds, bool[shots, qubits or 0]."""

    events: np.ndarray
    flips: np.ndarray
    erased: np.ndarray

    def rows(self, chosen: np.ndarray | slice) -> "Shots":
        return Shots(*(column[chosen] for column in self))


class ShotStream:
    """Samples in blocks of a fixed size, each with its own seed, so that the way work is cut up changes nothing."""

    def __init__(self, experiment: Experiment, seed: int) -> None:
        self._circuit = experiment.circuit
        self._key = hashlib.sha256(f"{seed} {rounded_text(experiment)}".encode()).digest()
        self._erasure = None
        if isinstance(experiment.noise, Erasure) and experiment.code is not None:
            self._erasure = experiment.noise.p, experiment.noise.model(experiment.code)
        self._last: tuple[int, Shots] | None = None

    def take(self, start: int, stop: int) -> Shots:
        """The shots from `start` up to `stop`."""
        first, skipped = divmod(start, BLOCK_SHOTS)
        blocks = [self._block(index) for index in range(first, (stop - 1) // BLOCK_SHOTS + 1)]
        return Shots(*(np.concatenate(parts)[skipped : skipped + stop - start] for parts in zip(*blocks, strict=True)))

    def _block(self, index: int) -> Shots:
        if self._last is None or self._last[0] != index:
            seed = int.from_bytes(hashlib.sha256(self._key + str(index).encode()).digest()[:8])
            self._last = index, self._sample(seed)
        return self._last[1]

    def _sample(self, seed: int) -> Shots:
        if self._erasure is None:
            sampler = self._circuit.compile_detector_sampler(seed=seed)
            events, flips = sampler.sample(BLOCK_SHOTS, separate_observables=True, bit_packed=True)
            return Shots(events, flips, np.zeros((BLOCK_SHOTS, 0), dtype=bool))
        p, model = self._erasure
        generator = np.random.default_rng(seed)
        erased = generator.random((BLOCK_SHOTS, model.checks.shape[1] // 3)) < p
        errors = np.tile(erased, 3) & generator.integers(2, size=(BLOCK_SHOTS, 3 * erased.shape[1]), dtype=np.uint8)
        events, flips = (
            np.packbits((matrix @ errors.T).T & 1, axis=1, bitorder="little")
            for matrix in (model.checks, model.observables)
        )
        return Shots(events, flips, erased)
