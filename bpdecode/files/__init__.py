"""Reading what users hand us, and writing without destroying what they have. Internal to the package."""

from bpdecode.files._limits import check_circuit_size, check_counts, check_model_size
from bpdecode.files._replacing import replacing
from bpdecode.files._stim_text import parse_circuit, parse_model, read_circuit, read_model
from bpdecode.files._text import decode_text, read_text

__all__ = [
    "check_circuit_size",
    "check_counts",
    "check_model_size",
    "decode_text",
    "parse_circuit",
    "parse_model",
    "read_circuit",
    "read_model",
    "read_text",
    "replacing",
]
