"""From a decoder's name, such as `bpdecode:min_gap=5`, to the decoder."""

import math
from collections.abc import Mapping
from typing import Any

import sinter

from bpdecode.decoding import decoder_label
from bpdecode.studies._tasks._decoders import Ours, StudyDecoder
from bpdecode.studies._tasks._fingerprint import fingerprint
from bpdecode.studies._tasks._peers import Baseline, SinterPeer

_OURS: dict[str, dict[str, Any]] = {
    "bpdecode": {},
    "bpdecode-fast": {"preset": "fast"},
    "bpdecode-thorough": {"preset": "thorough"},
    "bpdecode-gap": {},
}
_OUR_OPTIONS = {"preset": str, "vacuum": str, "expansion": str, "order": int, "seed": int, "min_gap": float}
_BASELINES = {"bp": {"max_iter": 100}, "bposd": {"max_iter": 30, "osd_order": 10}}
_NEEDS = {str: "a value", int: "a whole number", float: "a number of at least 0"}


def resolve(name: str, custom: Mapping[str, sinter.Decoder], *, gaps: bool) -> StudyDecoder:
    """The decoder called `name`, or `name:option=value,...`. With `gaps`, ours also reports each shot's gap."""
    if not isinstance(name, str):
        raise TypeError(f"decoders are given by name, not as {name!r}; custom_decoders names your own")
    if name in custom:
        if not name[:1].isalnum() or not name.isprintable() or name != name.strip():
            raise ValueError(f"a decoder's name must be one line that starts with a letter or a digit, not {name!r}")
        if not is_sinter_decoder(custom[name]):
            hint = ": a sampler draws its own shots" if isinstance(custom[name], sinter.Sampler) else ""
            raise ValueError(f"the custom decoder {name!r} must be a sinter.Decoder, not {custom[name]!r}{hint}")
        return SinterPeer(name, custom[name], fingerprint(custom[name]))
    head, _, tail = name.partition(":")
    known = {base.replace("_", "-"): base for base in (*_OURS, *_BASELINES, *sinter.BUILT_IN_DECODERS)}
    base = known.get(head.lower().replace("_", "-"))
    if base is None:
        raise ValueError(f"unknown decoder {name!r}; the decoders are {', '.join([*known.values(), *custom])}")
    if base in _OURS:
        options = _OURS[base] | _options(name, tail, _OUR_OPTIONS)
        shown = {key: value for key, value in options.items() if key != "preset" and (key != "min_gap" or value)}
        label = decoder_label(f"bpdecode-{options.get('preset', 'default')}".removesuffix("-default"), shown)
        min_gap = options.pop("min_gap", 0.0)
        return Ours(label, options, gaps or base == "bpdecode-gap", min_gap)
    if base in _BASELINES:
        options = _options(name, tail, dict.fromkeys(_BASELINES[base], int))
        return Baseline(decoder_label(base, options), **_BASELINES[base] | options)
    _options(name, tail, {})
    return SinterPeer(base, sinter.BUILT_IN_DECODERS[base], None)


def is_ours(name: str) -> bool:
    """Whether `name` is this package's decoder, with any preset and options."""
    return name.partition(":")[0].lower().replace("_", "-") in _OURS


def is_sinter_decoder(decoder: object) -> bool:
    """sinter asks for no base class."""
    return hasattr(decoder, "compile_decoder_for_dem") or hasattr(decoder, "decode_via_files")


def without_min_gap(label: str) -> tuple[str, float]:
    """A decoder's label without that option, and its value."""
    head, _, tail = label.partition(":")
    options = dict(term.partition("=")[::2] for term in tail.split(",") if term)
    min_gap = _value(float, options.pop("min_gap", ""))
    return (label, 0.0) if min_gap is None else (decoder_label(head, options), min_gap)


def _options(name: str, text: str, types: Mapping[str, type]) -> dict[str, Any]:
    options = {}
    for term in filter(None, text.split(",")):
        key, _, value = (part.strip() for part in term.partition("="))
        if key not in types:
            raise ValueError(f"the decoder {name!r} has no option {key!r}; it takes {', '.join(types) or 'none'}")
        options[key] = _value(types[key], value)
        if options[key] is None:
            raise ValueError(f"{key} in {name!r} needs {_NEEDS[types[key]]}")
    return options


def _value(kind: type, text: str) -> Any:
    """None if the text is no such value."""
    if kind is int:
        return int(text) if text.isdecimal() and int(text) < 2**31 else None
    try:
        return (text or None) if kind is str else float(text) if 0 <= float(text) < math.inf else None
    except ValueError:
        return None
