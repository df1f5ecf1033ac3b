"""The decoder that users hold."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike, NDArray

from bpdecode._dem import (
    ErrorModel,
    HeraldMarks,
    checked_heralds,
    checked_priors,
    checked_updates,
    circuit_heralds,
    packed_shots,
    packed_syndrome,
    updated,
    warn_if_conditional,
)
from bpdecode.decoding._batches import Answers, dense, fields_of, in_chunks, rows_of
from bpdecode.decoding._heralds import HeraldClassifier, bare, classifier_for
from bpdecode.decoding._model import flips_of
from bpdecode.decoding._options import Keywords, Options, checked_max_gap
from bpdecode.decoding._pipeline import PinnedClassifier, Posteriors
from bpdecode.decoding._results import ImpossibleSyndromeError, RankedClasses, SoftBatch
from bpdecode.files import circuit_model, stim_model

if TYPE_CHECKING:
    from bpdecode.network import TensorNetwork

Sparse: TypeAlias = scipy.sparse.sparray | scipy.sparse.spmatrix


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
    model's errors or of the check matrix's columns. The batch methods also take a row for each shot. Where few
    change, `prior_updates` is quicker: a `scipy.sparse` matrix `[shots, errors]` whose stored entries, zeros too,
    replace the priors. With both, the updates come last.

    Examples:
        >>> import stim, bpdecode
        >>> model = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 L0\\nerror(0.15) D0")
        >>> bpdecode.Decoder.from_detector_error_model(model).decode([1])
        array([1], dtype=uint8)
    """

    _classifier: PinnedClassifier | HeraldClassifier
    _posteriors: Posteriors | None = None

    def __init__(self, *_arguments: object, **_options: object) -> None:
        raise TypeError("use Decoder.from_detector_error_model, from_stim_circuit, from_check_matrix or from_code")

    @classmethod
    def _build(
        cls, options: Options, model: ErrorModel, stabilizers: Any | None = None, marks: HeraldMarks | None = None
    ) -> "Decoder":
        decoder = cls.__new__(cls)
        decoder._classifier = classifier_for(model, options, marks, stabilizers)
        return decoder

    @classmethod
    def from_detector_error_model(
        cls,
        model: stim.DetectorErrorModel,
        *,
        heralds: ArrayLike | HeraldMarks | None = None,
        **options: Unpack[Keywords],
    ) -> "Decoder":
        """A decoder for any stim model, decomposed or not. It recognises the heralds of stim's heralded channels.

        Args:
            model: stim's or deltakit-stim's.
            heralds: The indices of the detectors on which errors are conditional, as in deltakit-stim's leakage models.
                An error that lists one has its probability if that herald fired, and otherwise none, and does not
                flip it. `[]` takes every detector as an ordinary one.
            **options: See `Decoder`.

        Examples:
            >>> import stim, bpdecode
            >>> model = stim.DetectorErrorModel("error(0.01) D0\\nerror(0.5) D0 D1 L0")
            >>> decoder = bpdecode.Decoder.from_detector_error_model(model, heralds=[1])
            >>> decoder.decode_batch([[1, 0], [1, 1], [0, 1]]).ravel()
            array([0, 1, 0], dtype=uint8)
        """
        checked, errors = Options.checked(options), ErrorModel.from_detector_error_model(stim_model(model))
        marks = checked_heralds(heralds, errors.checks.shape[0])
        if marks is not None and marks is not heralds:
            warn_if_conditional(errors, marks)
        return cls._build(checked, errors, marks=marks)

    @classmethod
    def from_stim_circuit(
        cls, circuit: stim.Circuit, *, allow_gauge_detectors: bool = False, **options: Unpack[Keywords]
    ) -> "Decoder":
        '''A decoder for `circuit.detector_error_model(approximate_disjoint_errors=True)`, with the circuit's heralds.

        Args:
            circuit: stim's, or deltakit-stim's with leakage. A herald counts if a detector reads it.
            allow_gauge_detectors: Whether to take detectors that are random even without noise.
            **options: See `Decoder`.

        Examples:
            >>> import stim, bpdecode
            >>> circuit = stim.Circuit("""
            ...     HERALDED_ERASE(0.1) 0 1
            ...     M 0 1
            ...     DETECTOR rec[-4]
            ...     DETECTOR rec[-3]
            ...     DETECTOR rec[-2] rec[-1]
            ...     OBSERVABLE_INCLUDE(0) rec[-2]
            ... """)
            >>> bpdecode.Decoder.from_stim_circuit(circuit).decode_batch([[1, 0, 1], [0, 1, 1]]).ravel()
            array([1, 0], dtype=uint8)
        '''
        checked, model = Options.checked(options), circuit_model(circuit, allow_gauge_detectors=allow_gauge_detectors)
        return cls._build(checked, ErrorModel.from_detector_error_model(model), marks=circuit_heralds(circuit))

    @classmethod
    def from_check_matrix(
        cls,
        checks: ArrayLike | scipy.sparse.spmatrix,
        priors: ArrayLike,
        *,
        observables: ArrayLike | scipy.sparse.spmatrix | None = None,
        stabilizers: ArrayLike | scipy.sparse.spmatrix | None = None,
        heralds: ArrayLike | HeraldMarks | None = None,
        **options: Unpack[Keywords],
    ) -> "Decoder":
        """A decoder for independent bit flips. Matrices are dense or `scipy.sparse`, and hold 0 and 1.

        Args:
            checks: `[detectors, errors]`.
            priors: Floats `[errors]`, or one for all.
            observables: `[observables, errors]`. Without them every bit is one, which is classical decoding.
            stabilizers: `[generators, errors]`, sets of errors that flip no check and no observable.
            heralds: The rows of `checks` on which errors are conditional, as in `from_detector_error_model`.
            **options: See `Decoder`.

        Examples:
            >>> import bpdecode
            >>> bpdecode.Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.1).decode([1, 1])
            array([0, 1, 0], dtype=uint8)
        """
        checked, model = Options.checked(options), ErrorModel.from_check_matrix(checks, priors, observables)
        marks = None if heralds is None else checked_heralds(heralds, model.checks.shape[0])
        if stabilizers is None:
            return cls._build(checked, model, marks=marks)
        if marks is not None:
            raise ValueError("heralds does not go with stabilizers; prior_updates= can tell of the heralds instead")
        return cls._build(checked, model, model.checked_stabilizers(stabilizers))

    @classmethod
    def from_code(cls, code: Any, noise: Any, **options: Unpack[Keywords]) -> "Decoder":
        """A decoder for the shots of `noise.circuit(code)`, with a code of `bpdecode.codes` and `bpdecode.noise`.

        Examples:
            >>> from bpdecode import Decoder, codes, noise
            >>> Decoder.from_code(codes.toric(3), noise.bit_flip(0.1))
            <bpdecode.Decoder: 9 detectors, 18 errors, 2 observables, preset 'default'>
        """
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

    def decode(
        self, syndrome: ArrayLike, *, priors: ArrayLike | None = None, prior_updates: Sparse | None = None
    ) -> NDArray[np.uint8]:
        """The flips, uint8 `[observables]`, of the likeliest class for the bits `syndrome[detectors]`.

        Raises:
            ImpossibleSyndromeError: No error gives this syndrome.
        """
        return self._predict(packed_syndrome(syndrome, self.num_detectors), priors, prior_updates)[0]

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        priors: ArrayLike | None = None,
        prior_updates: Sparse | None = None,
    ) -> NDArray[np.uint8]:
        """Decodes many shots.

        Args:
            shots: Bits `[shots, detectors]`, or little-endian bytes `[shots, ceil(detectors / 8)]` if bit-packed.
            bit_packed_shots: Whether the shots are bytes.
            bit_packed_predictions: Whether to pack the result likewise.
            priors: Floats `[errors]` or `[shots, errors]`.
            prior_updates: `scipy.sparse` `[shots, errors]`, whose stored entries replace the priors.

        Returns:
            uint8 `[shots, observables]`, or `[shots, ceil(observables / 8)]` if bit-packed.

        Raises:
            ImpossibleSyndromeError: No error gives some shot's syndrome. `decode_soft_batch` goes on past such shots.

        Examples:
            >>> import scipy.sparse, bpdecode
            >>> decoder = bpdecode.Decoder.from_check_matrix([[1, 1]], [0.1, 0.01])
            >>> erased = scipy.sparse.coo_array(([0.5], ([1], [1])), shape=(2, 2))  # bit 1 of shot 1
            >>> decoder.decode_batch([[1], [1]], prior_updates=erased).tolist()
            [[1, 0], [0, 1]]
        """
        packed = packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        predictions = self._predict(packed, priors, prior_updates)
        return np.packbits(predictions, axis=1, bitorder="little") if bit_packed_predictions else predictions

    def decode_soft_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        priors: ArrayLike | None = None,
        prior_updates: Sparse | None = None,
        max_gap: float | None = None,
    ) -> SoftBatch:
        """As `decode_batch`, with each shot's gap and flip probabilities. It is slower, as it seeks a rival.

        With `max_gap`, in nats, a shot stops as soon as its gap is known to be wider. Its gap is then reported as some
        value of at least `max_gap`, and its flip probabilities say only that much.

        Examples:
            >>> import bpdecode
            >>> soft = bpdecode.Decoder.from_check_matrix([[1, 1]], [0.1, 0.01]).decode_soft_batch([[1]], max_gap=5)
            >>> soft.predictions.tolist(), soft.gap.round(2).tolist()
            ([[1, 0]], [2.4])
        """
        packed, limit = packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots), checked_max_gap(max_gap)

        def soft(some: NDArray[np.uint8], given: Any) -> Answers:
            return fields_of(self._classifier.soft(some, given, limit))

        return SoftBatch(*self._answers(soft, packed, priors, prior_updates))

    def decode_to_errors(
        self, syndrome: ArrayLike, *, priors: ArrayLike | None = None, prior_updates: Sparse | None = None
    ) -> NDArray[np.int64]:
        """A light member of the class that `decode` picks, as int64 indices of the input's errors, in order.

        Examples:
            >>> import bpdecode
            >>> bpdecode.Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.1).decode_to_errors([0, 1])
            array([2])
        """
        shot = packed_syndrome(syndrome, self.num_detectors)
        return np.flatnonzero(self._classifier.member(shot, self._rows(priors, prior_updates)))

    def rank_classes(
        self, syndrome: ArrayLike, *, priors: ArrayLike | None = None, prior_updates: Sparse | None = None
    ) -> RankedClasses:
        """The classes found for the bits `syndrome[detectors]`, best first, with their probabilities.

        Examples:
            >>> import bpdecode
            >>> ranked = bpdecode.Decoder.from_check_matrix([[1, 1]], [0.2, 0.5]).rank_classes([1])
            >>> ranked.observables.tolist(), ranked.probabilities.round(3).tolist()
            ([[0, 1], [1, 0]], [0.8, 0.2])
        """
        shot = packed_syndrome(syndrome, self.num_detectors)
        errors, log_z, converged = self._classifier.ranked(shot, self._rows(priors, prior_updates))
        odds, gap = np.exp(log_z - log_z[0]), float(log_z[0] - log_z[1]) if len(log_z) > 1 else np.inf
        return RankedClasses(flips_of(self._classifier.model, errors), log_z, odds / odds.sum(), gap, converged)

    def error_probabilities(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        priors: ArrayLike | None = None,
        prior_updates: Sparse | None = None,
    ) -> NDArray[np.float64]:
        """Each error's probability given the shot, as floats `[shots, errors]` in the order of `decode_to_errors`.

        It is summed over the logical classes: exactly in small or narrow models, and otherwise by the expansion.

        Raises:
            ImpossibleSyndromeError: No error gives some shot's syndrome.

        Examples:
            >>> import bpdecode
            >>> bpdecode.Decoder.from_check_matrix([[1, 1]], [0.2, 0.5]).error_probabilities([[1]]).round(3)
            array([[0.2, 0.8]])
        """
        packed = packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        classifier, packed, given = bare(self._classifier, packed, self._rows(priors, prior_updates, len(packed)))
        self._posteriors = self._posteriors or Posteriors(classifier.model, classifier.options)
        return self._posteriors.of(packed, given, classifier.members)

    def coset_network(
        self,
        syndrome: ArrayLike,
        observables: ArrayLike,
        *,
        priors: ArrayLike | None = None,
        prior_updates: Sparse | None = None,
    ) -> "TensorNetwork":
        """The network whose value is P(syndrome, class), for the class with the flips `observables[observables]`.

        Its spins are the stabilizers. Where none were given they are derived, and make a dense network on which BP is
        poor. With `vacuum="bp"`, `contract` repeats on it what the decoder does.

        Raises:
            ValueError: No error has this syndrome and these flips.
        """
        shot = packed_syndrome(syndrome, self.num_detectors)
        classifier, shot, given = bare(self._classifier, shot, self._rows(priors, prior_updates))
        flips = packed_syndrome(observables, self.num_observables, name="observables")
        return classifier.cosets.network(classifier.member_of(shot, flips, given), classifier.priors_or_own(given)[0])

    def _checked(self, priors: ArrayLike | None, updates: Sparse | None, shots: int) -> tuple[Any, Any]:
        return (
            None if priors is None else checked_priors(priors, self.num_errors, shots),
            None if updates is None else checked_updates(updates, self.num_errors, shots),
        )

    def _rows(self, priors: ArrayLike | None, updates: Sparse | None, shots: int = 1) -> NDArray[np.float64] | None:
        """Both kinds of priors as one dense array."""
        rows, changes = self._checked(priors, updates, shots)
        if changes is None:
            return rows
        return dense(changes, self._classifier.model) if rows is None else updated(rows, changes)

    def _answers(
        self, call: Callable[..., Answers], shots: NDArray[np.uint8], priors: ArrayLike | None, updates: Sparse | None
    ) -> Answers:
        """A classifier takes dense priors or updates, and not both."""
        rows, changes = self._checked(priors, updates, len(shots))
        if rows is None or changes is None:
            return call(shots, changes if rows is None else rows)

        def answer(some: slice) -> Answers:
            return call(shots[some], updated(rows_of(rows, some), rows_of(changes, some)))

        return in_chunks(answer, len(shots), self.num_errors, dense=True)

    def _members(
        self, shots: NDArray[np.uint8], priors: NDArray[np.float64] | None
    ) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """For checked, bit-packed shots: a light error `[shots, errors]` from the whole model, and the status."""
        return self._classifier.members(shots, priors)

    def _predict(self, shots: NDArray[np.uint8], priors: ArrayLike | None, updates: Sparse | None) -> NDArray[np.uint8]:
        predictions, status = self._answers(self._classifier.predict, shots, priors, updates)
        if np.count_nonzero(status):
            raise ImpossibleSyndromeError(int(status.argmax()))
        return predictions
