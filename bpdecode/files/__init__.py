"""Reading what users hand us, and writing without destroying what they have. Internal to the package."""

from bpdecode.files._circuit_model import circuit_model, folded_model
from bpdecode.files._gzip import plain_name
from bpdecode.files._indices import parse_detectors
from bpdecode.files._limits import (
    TooLargeError,
    check_circuit_size,
    check_counts,
    check_folded_size,
    check_model_size,
    unrolled_terms,
)
from bpdecode.files._replacing import replacing
from bpdecode.files._shots_in import LONG_SHOT, SHOT_FORMATS, Bits, check_not_text, read_shots
from bpdecode.files._shots_out import PredictionWriter
from bpdecode.files._simulators import checked_circuit, circuit_text, simulator, stim_model
from bpdecode.files._stim_text import parse_circuit, parse_model, read_circuit, read_model
from bpdecode.files._text import decode_text, excerpt, read_blocks, read_text

__all__ = [
    "LONG_SHOT",
    "SHOT_FORMATS",
    "Bits",
    "PredictionWriter",
    "TooLargeError",
    "check_circuit_size",
    "check_counts",
    "check_folded_size",
    "check_model_size",
    "check_not_text",
    "checked_circuit",
    "circuit_model",
    "circuit_text",
    "decode_text",
    "excerpt",
    "folded_model",
    "parse_circuit",
    "parse_detectors",
    "parse_model",
    "plain_name",
    "read_blocks",
    "read_circuit",
    "read_model",
    "read_shots",
    "read_text",
    "replacing",
    "simulator",
    "stim_model",
    "unrolled_terms",
]
