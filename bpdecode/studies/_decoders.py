"""The decoders that a study can run, behind one interface: shots in, verdicts out."""

import abc
import dataclasses
import hashlib
import inspect
import json
import pickle
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sinter
import stim

import bpdecode
from bpdecode.noise import Erasure
from bpdecode.studies._experiment import Experiment
from bpdecode.studies._shots import Shots
from bpdecode.studies._versions import version_of

_OURS = {"bpdecode": {}, "bpdecode-fast": {"preset": "fast"}, "bpdecode-thorough": {"preset": "thorough"}}
_OUR_OPTIONS = {"preset": str, "vacuum": str, "expansion": str, "order": int, "seed": int}
_BASELINES = {"bp": {"max_iter": 100}, "bposd": {"max_iter": 30, "osd_order": 10}}
_MATCHING = ("pymatching", "pymatching-correlated", "fusion_blossom")
_SINTER_PACKAGES = {"pymatching-correlated": "pymatching", "hypergraph_union_find": "mwpf", "mw_parity_factor": "mwpf"}


class Verdicts(NamedTuple):
    """For each shot: whether it failed (bool), whether it was discarded (bool), and its gap (float32), where known."""

    failed: np.ndarray
    discarded: np.ndarray | None = None
    gaps: np.ndarray | None = None


Judge = Callable[[Shots], Verdicts]


class StudyDecoder(abc.ABC):
    """A decoder and its options, which together have the name `label` in the results."""

    label: str

    def metadata(self) -> dict[str, Any]:
        """What tells its rows from those of another decoder of the same label."""
        return {}

    def version(self) -> str | None:
        """The version that gives its answers in this process, if that is known."""
        return None

    @abc.abstractmethod
    def compile(self, experiment: Experiment) -> Judge:
        """Builds the decoder for one experiment."""

    def compile_guide(self, experiment: Experiment) -> Judge | None:
        """Builds a cheaper decoder that fails on much the same errors, if there is one. Splitting may follow it."""
        return None


def resolve(name: str, custom: Mapping[str, sinter.Decoder], *, gaps: bool) -> StudyDecoder:
    """The decoder called `name`, or `name:option=value,...`. With `gaps`, ours also reports each shot's gap."""
    if not isinstance(name, str):
        raise TypeError(f"decoders are given by name, not as {name!r}; custom_decoders names your own")
    if name in custom:
        if not name[:1].isalnum() or not name.isprintable() or name != name.strip():
            raise ValueError(f"a decoder's name must be one line that starts with a letter or a digit, not {name!r}")
        if not any(hasattr(custom[name], method) for method in ("compile_decoder_for_dem", "decode_via_files")):
            raise ValueError(f"the custom decoder {name!r} must be a sinter.Decoder, not {custom[name]!r}")
        return _Sinter(name, custom[name], _fingerprint(custom[name]))
    head, _, tail = name.partition(":")
    known = {base.replace("_", "-"): base for base in (*_OURS, *_BASELINES, *sinter.BUILT_IN_DECODERS)}
    base = known.get(head.lower().replace("_", "-"))
    if base is None:
        raise ValueError(f"unknown decoder {name!r}; the decoders are {', '.join([*known.values(), *custom])}")
    if base in _OURS:
        options = _OURS[base] | _options(name, tail, _OUR_OPTIONS)
        shown = {key: value for key, value in options.items() if key != "preset"}
        preset = options.get("preset", "default")
        return _Ours(_label("bpdecode" if preset == "default" else f"bpdecode-{preset}", shown), options, gaps)
    if base in _BASELINES:
        options = _options(name, tail, dict.fromkeys(_BASELINES[base], int))
        return _Baseline(_label(base, options), **_BASELINES[base] | options)
    _options(name, tail, {})
    return _Sinter(base, sinter.BUILT_IN_DECODERS[base], None)


def is_ours(name: str) -> bool:
    """Whether `name` is this package's decoder, with any preset and options."""
    return name.partition(":")[0].lower().replace("_", "-") in _OURS


@dataclasses.dataclass
class _Ours(StudyDecoder):
    label: str
    options: dict[str, Any]
    gaps: bool

    def metadata(self) -> dict[str, Any]:
        return {"gaps": 1} if self.gaps else {}

    def version(self) -> str | None:
        return version_of("bpdecode")

    def compile(self, experiment: Experiment) -> Judge:
        noise = experiment.noise
        if experiment.code is not None and noise is not None:
            decoder = bpdecode.Decoder.from_code(experiment.code, noise, threads=1, **self.options)
        else:
            decoder = bpdecode.Decoder.from_stim_circuit(experiment.circuit, threads=1, **self.options)

        def judge(shots: Shots) -> Verdicts:
            priors = noise.priors(shots.erased) if isinstance(noise, Erasure) else None
            if not self.gaps:
                predictions = decoder.decode_batch(shots.events, bit_packed_shots=True, priors=priors)
                return Verdicts(_wrong(predictions, shots))
            soft = decoder.decode_soft_batch(shots.events, bit_packed_shots=True, priors=priors)
            decoded = soft.status == 0
            return Verdicts(_wrong(soft.predictions, shots) | ~decoded, gaps=np.where(decoded, soft.gap, 0))

        return judge

    def compile_guide(self, experiment: Experiment) -> Judge | None:
        from bpdecode.decoding._rough import RoughDecoder

        if self.options.keys() - {"preset", "seed"}:  # another method can fail in other ways
            return None
        decoder = RoughDecoder(experiment.circuit)
        return lambda shots: Verdicts(decoder.fails(shots.events, shots.flips))


@dataclasses.dataclass
class _Baseline(StudyDecoder):
    """The ldpc package's product-sum BP, alone or with OSD. An answer that misses the syndrome is a failure."""

    label: str
    max_iter: int
    osd_order: int | None = None

    def version(self) -> str | None:
        return version_of("ldpc")

    def compile(self, experiment: Experiment) -> Judge:
        import ldpc
        import ldpc.mod2
        import scipy.sparse as sp

        from bpdecode._dem import ErrorModel

        model = ErrorModel.from_stim_circuit(experiment.circuit)
        checks, observables = sp.csr_matrix(model.checks), sp.csr_matrix(model.observables)
        settings = {"error_channel": model.priors.tolist(), "max_iter": self.max_iter, "bp_method": "product_sum"}
        if not checks.nnz:
            decoder = None
        elif self.osd_order is None:
            decoder = ldpc.BpDecoder(checks, input_vector_type="syndrome", **settings)
        else:
            # ldpc writes out of bounds when the order exceeds the number of free columns.
            order = min(self.osd_order, checks.shape[1] - ldpc.mod2.rank(checks))
            decoder = ldpc.BpOsdDecoder(checks, osd_method="osd_cs" if order else "osd0", osd_order=order, **settings)

        def judge(shots: Shots) -> Verdicts:
            syndromes = np.unpackbits(shots.events, axis=1, count=checks.shape[0], bitorder="little")
            errors = np.zeros((len(syndromes), checks.shape[1]), dtype=np.uint8)
            if decoder is not None:
                for error, syndrome in zip(errors, syndromes, strict=True):
                    error[:] = decoder.decode(syndrome)
            unexplained = np.not_equal((checks @ errors.T).T & 1, syndromes).any(axis=1)
            return Verdicts(_wrong((observables @ errors.T).T & 1, shots) | unexplained)

        return judge


@dataclasses.dataclass
class _Sinter(StudyDecoder):
    label: str
    decoder: sinter.Decoder
    fingerprint: str | None

    def metadata(self) -> dict[str, Any]:
        return {"decoder_settings": self.fingerprint} if self.fingerprint else {}

    def version(self) -> str | None:
        package = type(self.decoder).__module__.partition(".")[0]
        if package == "sinter":  # its decoders wrap other packages
            names = [name for name, one in sinter.BUILT_IN_DECODERS.items() if type(one) is type(self.decoder)]
            package = _SINTER_PACKAGES.get(names[0], names[0]) if names else package
        return version_of(package)

    def compile(self, experiment: Experiment) -> Judge:
        model = experiment.detector_error_model
        # PyMatching drops the errors that are no edges, without a word.
        if self.label in _MATCHING and not self.fingerprint and not is_graphlike(model):
            raise ValueError("matching needs errors that split into pieces of at most two detectors; try bposd")
        try:
            compiled = self.decoder.compile_decoder_for_dem(dem=model)
        except (NotImplementedError, AttributeError):
            if not hasattr(self.decoder, "decode_via_files"):
                raise
            compiled = _ThroughFiles(self.decoder, model)

        def judge(shots: Shots) -> Verdicts:
            answers = np.asarray(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots.events))
            count, width = shots.flips.shape
            if answers.dtype != np.uint8 or answers.shape not in ((count, width), (count, width + 1)):
                raise ValueError(f"its predictions are {answers.dtype}{list(answers.shape)}, not uint8{[count, width]}")
            discarded = answers[:, width:].sum(axis=1) > 0  # sinter's convention: one more byte discards the shot
            return Verdicts((answers[:, :width] != shots.flips).any(axis=1) & ~discarded, discarded)

        return judge


@dataclasses.dataclass
class _ThroughFiles(sinter.CompiledDecoder):
    """A sinter decoder that offers only `decode_via_files`."""

    decoder: sinter.Decoder
    model: stim.DetectorErrorModel

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        count = len(bit_packed_detection_event_data)
        with tempfile.TemporaryDirectory() as name:
            model, events, answers, scratch = (Path(name, part) for part in ("m.dem", "in.b8", "out.b8", "scratch"))
            scratch.mkdir()
            self.model.to_file(model)
            bit_packed_detection_event_data.tofile(events)
            self.decoder.decode_via_files(
                num_shots=count,
                num_dets=self.model.num_detectors,
                num_obs=self.model.num_observables,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=answers,
                tmp_dir=scratch,
            )
            return np.fromfile(answers, dtype=np.uint8).reshape(count, -1)


def _wrong(predictions: np.ndarray, shots: Shots) -> np.ndarray:
    return (np.packbits(predictions, axis=1, bitorder="little") != shots.flips).any(axis=1)


def is_graphlike(model: stim.DetectorErrorModel) -> bool:
    """Whether each error is split into pieces of at most two detectors."""
    for item in model:
        if isinstance(item, stim.DemRepeatBlock):
            if not is_graphlike(item.body_copy()):
                return False
        elif item.type == "error" and any(piece.count("D") > 2 for piece in str(item).rpartition(")")[2].split("^")):
            return False
    return True


def _options(name: str, text: str, types: Mapping[str, type]) -> dict[str, Any]:
    options = {}
    for term in filter(None, text.split(",")):
        key, _, value = (part.strip() for part in term.partition("="))
        if key not in types:
            raise ValueError(f"the decoder {name!r} has no option {key!r}; it takes {', '.join(types) or 'none'}")
        if not value or (types[key] is int and not (value.isdecimal() and int(value) < 2**31)):
            raise ValueError(f"{key} in {name!r} needs {'a whole number' if types[key] is int else 'a value'}")
        options[key] = types[key](value)
    return options


def _label(base: str, options: Mapping[str, Any]) -> str:
    return f"{base}:{','.join(f'{key}={options[key]}' for key in sorted(options))}" if options else base


def _fingerprint(decoder: sinter.Decoder) -> str:
    """A digest of a decoder's class and state that is the same in every process, which its pickle need not be."""

    def describe(value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray | np.generic):
            return describe(value.tolist())
        if isinstance(value, list | tuple):
            return [describe(item) for item in value]
        if isinstance(value, Mapping | set | frozenset):
            items = value.items() if isinstance(value, Mapping) else value
            return sorted(json.dumps(describe(item)) for item in items)
        if isinstance(value, bytes):
            return value.hex()
        if inspect.isclass(value) or inspect.isroutine(value):
            closure = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
            return [value.__qualname__, describe(closure)]
        parts = value.__reduce_ex__(2)
        return describe(parts if isinstance(parts, str) else [*parts[:3], *(list(part or ()) for part in parts[3:5])])

    try:
        return hashlib.sha256(json.dumps(describe(decoder)).encode()).hexdigest()[:12]
    except (TypeError, RecursionError, pickle.PicklingError) as error:
        raise ValueError(f"a sinter decoder must be picklable, and {decoder!r} is not: {error}") from None
