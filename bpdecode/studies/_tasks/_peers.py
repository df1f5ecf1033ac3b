"""Other packages' decoders."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import sinter
import stim

from bpdecode._dem import ErrorModel, is_graphlike
from bpdecode.decoding import Verdicts
from bpdecode.studies._tasks._decoders import Judge, StudyDecoder, version_of
from bpdecode.studies._tasks._experiment import Experiment
from bpdecode.studies._tasks._shots import Shots

_MATCHING = ("pymatching", "pymatching-correlated", "fusion_blossom")
_SINTER_PACKAGES = {"pymatching-correlated": "pymatching", "hypergraph_union_find": "mwpf", "mw_parity_factor": "mwpf"}


@dataclasses.dataclass
class Baseline(StudyDecoder):
    """The ldpc package's product-sum BP, alone or with OSD. An answer that misses the syndrome is a failure."""

    label: str
    max_iter: int
    osd_order: int | None = None

    def version(self) -> str | None:
        return version_of("ldpc")

    def compile(self, experiment: Experiment) -> Judge:
        import ldpc
        import ldpc.mod2

        model = ErrorModel.from_detector_error_model(experiment.whole_model())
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
            predictions = np.packbits((observables @ errors.T).T & 1, axis=1, bitorder="little")
            return Verdicts((predictions != shots.flips).any(axis=1) | unexplained)

        return judge


@dataclasses.dataclass
class SinterPeer(StudyDecoder):
    """Any decoder that sinter takes. One that is not built into sinter has a fingerprint."""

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
        compiled = self._compiled(model)

        def judge(shots: Shots) -> Verdicts:
            answers = np.asarray(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots.events))
            count, width = shots.flips.shape
            if answers.dtype != np.uint8 or answers.shape not in ((count, width), (count, width + 1)):
                raise ValueError(f"its predictions are {answers.dtype}{list(answers.shape)}, not uint8{[count, width]}")
            discarded = answers[:, width:].any(axis=1)  # sinter's convention: one more byte discards the shot
            mistakes = answers[:, :width] ^ shots.flips
            return Verdicts(mistakes.any(axis=1), discarded, mistakes=mistakes)

        return judge

    def _compiled(self, model: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        """As in sinter, only `NotImplementedError` asks for the route through files."""
        if hasattr(self.decoder, "compile_decoder_for_dem"):
            try:
                return self.decoder.compile_decoder_for_dem(dem=model)
            except NotImplementedError:
                if not hasattr(self.decoder, "decode_via_files"):
                    raise
        return _ThroughFiles(self.decoder, model)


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
