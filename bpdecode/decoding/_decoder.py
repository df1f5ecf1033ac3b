"""The decoder that users hold."""

import functools
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike, NDArray

from bpdecode._dem import ErrorModel, checked_priors, packed_shots, packed_syndrome
from bpdecode.decoding._model import flips_of
from bpdecode.decoding._options import Keywords, Options
from bpdecode.decoding._pipeline import PinnedClassifier, Posteriors
from bpdecode.decoding._results import ImpossibleSyndromeError, RankedClasses, SoftBatch

if TYPE_CHECKING:
    from bpdecode.network import TensorNetwork


class Decoder:
    """Picks the most probable logical class of each shot. Build one with a `from_...` method.

    A decoder pickles, and threads can share it. A shot's answer depends only on the model, the options, its syndrome
    and its priors. Every constructor takes these keyword options:

    - `preset`: `"fast"`, `"default"` or `"thorough"`.
    - `vacuum`: `"pinned"` expands around a light member of each class. `"bp"` expands around a BP fixed point, and
      needs stabilizers. `"auto"`, the default, is `"pinned"` unless the expansion needs a fixed point.
    - `expansion`: `"cumulant"` (the default), `"cluster"`, `"loop"`, or `"none"` for the vacuum alone.
    - `order`: the most spins in a region (`"pinned"`), or the largest loop weight (`"bp"`). Giving it asks for the
      expansion alone, with no transfer matrix to settle close calls.
    - `seed`: for the search's noise; 0 by default.
    - `threads`: how many a batch may use; all cores by default.

    Every decode method takes `priors`: floats `[errors]` to use in place of the model's, in the order of the flattened
    model's errors or of the check matrix's columns. The batch methods also take a row for each shot.

    Examples:
        >>> import stim, bpdecode
        >>> model = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 L0\\nerror(0.15) D0")
        >>> bpdecode.Decoder.from_detector_error_model(model).decode([1])
        array([1], dtype=uint8)
    """

    _classifier: PinnedClassifier

    def __init__(self, *_arguments: object, **_options: object) -> None:
        raise TypeError("use Decoder.from_detector_error_model, from_stim_circuit, from_check_matrix or from_code")

    @classmethod
    def _build(cls, options: Options, model: ErrorModel, stabilizers: Any | None = None) -> "Decoder":
        decoder = cls.__new__(cls)
        classifier = PinnedClassifier
        if options.vacuum == "bp":
            from bpdecode.decoding._bp_vacuum import FixedPointClassifier  # most decoders never load the engine

            classifier = FixedPointClassifier
        decoder._classifier = classifier(model, stabilizers, options)
        return decoder

    @classmethod
    def from_detector_error_model(cls, model: stim.DetectorErrorModel, **options: Unpack[Keywords]) -> "Decoder":
        """A decoder for any stim model, decomposed or not."""
        return cls._build(Options.checked(options), ErrorModel.from_detector_error_model(model))

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **options: Unpack[Keywords]) -> "Decoder":
        """A decoder for `circuit.detector_error_model(approximate_disjoint_errors=True)`."""
        return cls._build(Options.checked(options), ErrorModel.from_stim_circuit(circuit))

    @classmethod
    def from_check_matrix(
        cls,
        checks: ArrayLike | scipy.sparse.spmatrix,
        priors: ArrayLike,
        *,
        observables: ArrayLike | scipy.sparse.spmatrix | None = None,
        stabilizers: ArrayLike | scipy.sparse.spmatrix | None = None,
        **options: Unpack[Keywords],
    ) -> "Decoder":
        """A decoder for independent bit flips. Matrices are dense or `scipy.sparse`, and hold 0 and 1.

        Args:
            checks: `[detectors, errors]`.
            priors: Floats `[errors]`, or one for all.
            observables: `[observables, errors]`. Without them every bit is one, which is classical decoding.
            stabilizers: `[generators, errors]`, sets of errors that flip no check and no observable.
            **options: See `Decoder`.
        """
        checked, model = Options.checked(options), ErrorModel.from_check_matrix(checks, priors, observables)
        return cls._build(checked, model, None if stabilizers is None else model.checked_stabilizers(stabilizers))

    @classmethod
    def from_code(cls, code: Any, noise: Any, **options: Unpack[Keywords]) -> "Decoder":
        """A decoder for the shots of `noise.circuit(code)`, with a code of `bpdecode.codes` and `bpdecode.noise`."""
        if not callable(getattr(noise, "model", None)):
            raise TypeError(f"noise must come from bpdecode.noise, not be {noise!r}")
        model = noise.model(code)
        if isinstance(model, stim.Circuit):
            return cls.from_stim_circuit(model, **options)
        return cls.from_check_matrix(**model._asdict(), **options)

    @property
    def num_detectors(self) -> int:
        """The length of a syndrome."""
        return self._classifier.model.checks.shape[0]

    @property
    def num_observables(self) -> int:
        """The length of a prediction."""
        return self._classifier.model.observables.shape[0]

    @property
    def num_errors(self) -> int:
        """The length of a row of priors."""
        return len(self._classifier.model.priors)

    def __repr__(self) -> str:
        sizes = f"{self.num_detectors} detectors, {self.num_errors} errors, {self.num_observables} observables"
        return f"<bpdecode.Decoder: {sizes}, preset {self._classifier.options.preset!r}>"

    def decode(self, syndrome: ArrayLike, *, priors: ArrayLike | None = None) -> NDArray[np.uint8]:
        """The flips, uint8 `[observables]`, of the likeliest class for the bits `syndrome[detectors]`.

        Raises:
            ImpossibleSyndromeError: No error gives this syndrome.
        """
        return self._predict(packed_syndrome(syndrome, self.num_detectors), self._priors(priors))[0]

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        priors: ArrayLike | None = None,
    ) -> NDArray[np.uint8]:
        """Decodes many shots.

        Args:
            shots: Bits `[shots, detectors]`, or little-endian bytes `[shots, ceil(detectors / 8)]` if bit-packed.
            bit_packed_shots: Whether the shots are bytes.
            bit_packed_predictions: Whether to pack the result likewise.
            priors: Floats `[errors]` or `[shots, errors]`.

        Returns:
            uint8 `[shots, observables]`, or `[shots, ceil(observables / 8)]` if bit-packed.

        Raises:
            ImpossibleSyndromeError: No error gives some shot's syndrome. `decode_soft_batch` goes on past such shots.
        """
        packed = packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        predictions = self._predict(packed, self._priors(priors, len(packed)))
        return np.packbits(predictions, axis=1, bitorder="little") if bit_packed_predictions else predictions

    def decode_soft_batch(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False, priors: ArrayLike | None = None
    ) -> SoftBatch:
        """As `decode_batch`, with each shot's gap and flip probabilities. It is slower, as it always seeks a rival."""
        packed = packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        return self._classifier.soft(packed, self._priors(priors, len(packed)))

    def decode_to_errors(self, syndrome: ArrayLike, *, priors: ArrayLike | None = None) -> NDArray[np.int64]:
        """A light member of the class that `decode` picks, as int64 indices of the input's errors, in order."""
        shot = packed_syndrome(syndrome, self.num_detectors)
        return np.flatnonzero(self._classifier.member(shot, self._priors(priors)))

    def rank_classes(self, syndrome: ArrayLike, *, priors: ArrayLike | None = None) -> RankedClasses:
        """The classes found for the bits `syndrome[detectors]`, best first, with their probabilities."""
        shot = packed_syndrome(syndrome, self.num_detectors)
        errors, log_z, converged = self._classifier.ranked(shot, self._priors(priors))
        odds, gap = np.exp(log_z - log_z[0]), float(log_z[0] - log_z[1]) if len(log_z) > 1 else np.inf
        return RankedClasses(flips_of(self._classifier.model, errors), log_z, odds / odds.sum(), gap, converged)

    def error_probabilities(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False, priors: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Each error's probability given the shot, as floats `[shots, errors]` in the order of `decode_to_errors`.

        It is summed over the logical classes: exactly in small or narrow models, and otherwise by the expansion.

        Raises:
            ImpossibleSyndromeError: No error gives some shot's syndrome.
        """
        packed = packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        return self._posteriors.of(packed, self._priors(priors, len(packed)), self._members)

    def coset_network(
        self, syndrome: ArrayLike, observables: ArrayLike, *, priors: ArrayLike | None = None
    ) -> "TensorNetwork":
        """The network whose value is P(syndrome, class), for the class with the flips `observables[observables]`.

        Its spins are the stabilizers. Where none were given they are derived, and make a dense network on which BP is
        poor. With `vacuum="bp"`, `contract` repeats on it what the decoder does.

        Raises:
            ValueError: No error has this syndrome and these flips.
        """
        shot, given = packed_syndrome(syndrome, self.num_detectors), self._priors(priors)
        flips = packed_syndrome(observables, self.num_observables, name="observables")
        member = self._classifier.member_of(shot, flips, given)
        return self._classifier.cosets.network(member, self._classifier.priors_or_own(given)[0])

    @functools.cached_property
    def _posteriors(self) -> Posteriors:
        return Posteriors(self._classifier.model, self._classifier.options)

    def _priors(self, priors: ArrayLike | None, shots: int = 1) -> NDArray[np.float64] | None:
        return None if priors is None else checked_priors(priors, self.num_errors, shots)

    def _members(
        self, shots: NDArray[np.uint8], priors: NDArray[np.float64] | None
    ) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """For checked, bit-packed shots: a light error `[shots, errors]` from the whole model, and the status."""
        return self._classifier.members(shots, priors)

    def _predict(self, shots: NDArray[np.uint8], priors: NDArray[np.float64] | None) -> NDArray[np.uint8]:
        predictions, status = self._classifier.predict(shots, priors)
        if np.count_nonzero(status):
            raise ImpossibleSyndromeError(int(status.argmax()))
        return predictions
