"""What requests and replies hold. These classes validate the former, and are the OpenAPI schema of both."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

_FIRST_FAULT = Field(fail_fast=True)  # listing a million faults would take long
_Bit = Annotated[int, Field(ge=0, le=1)]
_BitRows = Annotated[list[Annotated[list[_Bit], _FIRST_FAULT]], _FIRST_FAULT]
_Probabilities = Annotated[list[Annotated[float, Field(ge=0, le=1)]], _FIRST_FAULT]
_Updates = Annotated[list[tuple[Annotated[int, Field(ge=0)], Annotated[float, Field(ge=0, le=1)]]], _FIRST_FAULT]
_MAX_GAP = "With `soft`, in nats. It is quicker, and a wider gap is reported as some value of at least this."


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")  # so that a misspelt option is noticed


class DecoderOptions(_Request):
    """The options of `bpdecode.Decoder` that change its answers."""

    preset: Literal["fast", "default", "thorough"] = Field(
        default="default", description="How much effort a shot gets."
    )
    expansion: Literal["cumulant", "none"] = Field(
        default="cumulant", description="`none` takes the lightest error alone."
    )
    order: int | None = Field(default=None, ge=1, description="The most spins in a region. By default, the preset's.")
    seed: int = Field(default=0, ge=0, lt=2**64, description="Seeds the class search.")


class RegisterQuery(DecoderOptions):
    kind: Literal["dem", "circuit"] = Field(default="dem", description="Whether the body is a model or a circuit.")
    window: Literal["auto"] | Annotated[int, Field(ge=1)] | None = Field(
        default=None,
        description="Registers the model for streams alone, and unrolls no loop. Rounds a window, or `auto`.",
    )
    overlap: int | None = Field(default=None, ge=1, description="Rounds seen past a window. It needs `window`.")
    heralds: str | None = Field(
        default=None, description="A model's detectors on which errors are conditional, as in `0-23,36`; or `none`."
    )
    allow_gauge_detectors: bool = Field(default=False, description="Takes a circuit whose detectors can be random.")


class DecodeQuery(_Request):
    soft: bool = Field(default=False, description="Also return `gap`, `flip_probability` and `status`.")
    max_gap: float | None = Field(default=None, ge=0, description=_MAX_GAP)
    out_format: Literal["json", "b8"] = Field(
        default="json", description="`b8` returns the predictions alone, bit-packed."
    )


class Shots(_Request):
    shots: _BitRows = Field(description="A row a shot, and a 0 or 1 a detector.")
    priors: Annotated[list[_Probabilities], _FIRST_FAULT] | None = Field(
        default=None,
        description="Probabilities that replace the model's: a row a shot, in the order of the model's errors.",
    )
    prior_updates: Annotated[list[_Updates], _FIRST_FAULT] | None = Field(
        default=None, description="A row a shot, of pairs `[error, probability]` that replace a few priors."
    )


class OpenQuery(_Request):
    shots: int = Field(default=1, ge=1, description="How many advance side by side.")
    soft: bool = Field(default=False, description="`finish` also returns `gap`, `flip_probability` and `status`.")
    max_gap: float | None = Field(default=None, ge=0, description=_MAX_GAP)


class PushQuery(_Request):
    offset: int = Field(ge=0, description="The number of this push's first detector, which is how many came before.")
    detectors: int | None = Field(default=None, ge=0, description="How many the push holds. `b8` needs it.")


class Events(_Request):
    events: _BitRows = Field(description="A row a shot, and a 0 or 1 for each of the next detectors.")
    priors: Annotated[list[_Probabilities], _FIRST_FAULT] | None = Field(
        default=None,
        description="A row a shot, for the errors whose first detector is among these, in the order of the model's.",
    )
    prior_updates: Annotated[list[_Updates], _FIRST_FAULT] | None = Field(
        default=None, description="A row a shot, of pairs `[error, probability]`. Errors count as in a row of `priors`."
    )


class StreamInfo(BaseModel):
    id: str
    model: str
    shots: int
    soft: bool
    num_detectors: int
    detectors_per_round: int
    window: int = Field(description="Rounds that are committed at a time.")
    overlap: int = Field(description="Rounds past a window that must arrive before it is committed.")
    received: int = Field(default=0, description="Detectors taken so far, and so the next push's `offset`.")
    committed: int = Field(default=0, description="`flips` accounts for the errors that begin before this detector.")
    flips: list[list[_Bit]] = Field(description="A row a shot, and a 0 or 1 an observable.")
    status: list[int] = Field(description="1 for a shot that has been found impossible, else 0.")


class Predictions(BaseModel):
    predictions: list[list[_Bit]] = Field(description="A row a shot, and a 0 or 1 an observable.")
    gap: list[float | None] | None = Field(
        default=None, description="The best class's lead over the next, in nats. null where there is no other class."
    )
    flip_probability: list[list[float | None]] | None = Field(
        default=None, description="A row a shot, and the probability that each observable flipped."
    )
    status: list[int] | None = Field(default=None, description="0: decoded. 1: the model cannot produce this shot.")


class ModelInfo(BaseModel):
    id: str = Field(description="Follows from the model's content and the options.")
    num_detectors: int
    num_observables: int
    num_errors: int
    options: DecoderOptions
    window: int | None = Field(default=None, description="In rounds, if the model was registered with one.")
    overlap: int | None = None
    warnings: list[str] = Field(default=[], description="Doubts about the model, such as heralds that are not named.")


class ModelList(BaseModel):
    models: list[ModelInfo]


class Health(BaseModel):
    status: Literal["ok"]
    models: int = Field(description="Stored models.")
    requests: int = Field(description="POST requests in hand, running or waiting.")
    streams: int = Field(description="Open streams.")


class Problem(BaseModel):
    detail: str = Field(description="What is wrong.")
