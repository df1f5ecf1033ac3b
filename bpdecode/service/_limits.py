"""What one service process agrees to take on."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Each field is a flag of `bpdecode serve`, with its help as metadata."""

    max_body_bytes: int = field(default=32 * 2**20, metadata={"help": "the size of a request's body"})
    max_body_seconds: int = field(default=60, metadata={"help": "the time that a body may take to arrive"})
    max_model_size: int = field(
        default=1_000_000, metadata={"help": "a model's or a window's error mechanisms, and likewise its detectors"}
    )
    max_models: int = field(default=64, metadata={"help": "stored models"})
    max_predictions: int = field(default=1_000_000, metadata={"help": "shots times observables in one request"})
    max_requests: int = field(default=32, metadata={"help": "POST requests in hand, other than streams'"})
    max_streams: int = field(default=64, metadata={"help": "open streams"})
    max_stream_bytes: int = field(default=16 * 2**20, metadata={"help": "the events and priors that a stream holds"})
    max_idle_seconds: int = field(default=300, metadata={"help": "the time for which an unused stream is kept"})
