"""The keyword options that every constructor takes, and that of the soft calls."""

import dataclasses
import math
import numbers
from typing import Literal, TypedDict

from bpdecode._basics import available_cores, scalar, whole_number
from bpdecode.decoding._presets import PRESETS, Preset

_CHOICES = {
    "preset": tuple(PRESETS),
    "vacuum": ("auto", "bp", "pinned"),
    "expansion": ("cumulant", "cluster", "loop", "none"),
}
_MOST_PINNED_SPINS = 16


class Keywords(TypedDict, total=False):
    """See `Decoder`."""

    preset: Literal["fast", "default", "thorough"] | str
    vacuum: Literal["auto", "bp", "pinned"] | str
    expansion: Literal["cumulant", "cluster", "loop", "none"] | str
    order: int | None
    seed: int | None
    threads: int | None


@dataclasses.dataclass(frozen=True)
class Options:
    """Checked options, with `vacuum` resolved."""

    preset: str = "default"
    vacuum: str = "auto"
    expansion: str = "cumulant"
    order: int | None = None
    seed: int | None = None
    threads: int | None = None

    @classmethod
    def checked(cls, keywords: Keywords) -> "Options":
        known = [field.name for field in dataclasses.fields(cls)]
        for name, value in keywords.items():
            if name not in known:
                raise TypeError(f"unknown option {name!r}; the options are {', '.join(known)}")
            if name in _CHOICES and value not in _CHOICES[name]:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, _CHOICES[name]))}, not {value!r}")
            if name not in _CHOICES and value is not None:
                whole_number(name, value, least=int(name == "threads"))
        options = cls(**keywords)
        needs_fixed_point = options.expansion in ("cluster", "loop")
        if options.vacuum == "auto":
            options = dataclasses.replace(options, vacuum="bp" if needs_fixed_point else "pinned")
        if options.vacuum == "pinned" and needs_fixed_point:
            raise ValueError(f"expansion={options.expansion!r} needs a BP fixed point, which vacuum='pinned' is not")
        if options.vacuum == "pinned" and (options.order or 0) > _MOST_PINNED_SPINS:
            raise ValueError(f"order must be at most {_MOST_PINNED_SPINS} with the pinned vacuum, not {options.order}")
        return options

    def preset_effort(self) -> Preset:
        preset = PRESETS[self.preset]
        if self.vacuum == "bp" or (self.order is None and self.expansion != "none"):
            return preset
        region, top = 0 if self.expansion == "none" else int(self.order or 0), preset.top
        top = top._replace(sums=top.sums._replace(region=region), transfer=top.transfer._replace(states=0))
        focus = preset.focus._replace(sums=top.sums)
        return preset._replace(top=top, focus=focus, noisy=focus)

    def thread_count(self) -> int:
        return int(self.threads or available_cores())


def checked_max_gap(max_gap: object) -> float:
    """The gap, in nats, past which a soft call need not look. It is infinite by default."""
    max_gap = math.inf if max_gap is None else scalar(max_gap)
    if isinstance(max_gap, bool) or not isinstance(max_gap, numbers.Real):
        raise TypeError(f"max_gap must be a number of nats, not {max_gap!r}")
    if not float(max_gap) >= 0:
        raise ValueError(f"max_gap must be at least 0, not {max_gap}")
    return float(max_gap)
