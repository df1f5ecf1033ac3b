"""stim's circuits and detector error models, with messages that name the file, the line and the cause."""

import os
import re
from collections.abc import Callable
from typing import TypeVar

import stim

from bpdecode.files._limits import MAX_NESTING, TooLargeError, check_circuit_size, check_folded_size, check_model_size
from bpdecode.files._simulators import simulator_for
from bpdecode.files._text import excerpt, read_text

Program = TypeVar("Program", stim.Circuit, stim.DetectorErrorModel)

_TAG_OR_COMMENT = re.compile(r"\[[^\]\n]*\]?|#.*")
_LINES_PER_PROBE = 512
_NOT_ASCII = "found a character that is not ASCII, outside a comment"


def read_circuit(path: str | os.PathLike[str], *, folded: bool = False) -> stim.Circuit:
    """Reads a circuit, as deltakit-stim's if it has leakage. Raises ValueError if it is malformed or too large.

    With `folded`, the caller will not unroll its loops, so their passes do not count against the limits.
    """
    return parse_circuit(read_text(path, strict=False), os.fspath(path), folded=folded)


def read_model(path: str | os.PathLike[str], *, folded: bool = False) -> stim.DetectorErrorModel:
    """Reads a detector error model, as `read_circuit` does a circuit."""
    return parse_model(read_text(path, strict=False), os.fspath(path), folded=folded)


def parse_circuit(text: str, name: str, *, folded: bool = False) -> stim.Circuit:
    """`read_circuit` for text from `decode_text`, which messages call `name`."""
    mix_up = "this is a detector error model, and a circuit is needed"
    check_size = check_folded_size if folded else check_circuit_size
    return _parse(text, name, simulator_for(text, name).Circuit, check_size, stim.DetectorErrorModel, mix_up)


def parse_model(text: str, name: str, *, folded: bool = False) -> stim.DetectorErrorModel:
    """`read_model` for text from `decode_text`, which messages call `name`."""
    mix_up = "this is a circuit, and a detector error model is needed; `stim analyze_errors` makes one"
    check_size = check_folded_size if folded else check_model_size
    return _parse(text, name, stim.DetectorErrorModel, check_size, stim.Circuit, mix_up)


def _parse(
    text: str, name: str, kind: type[Program], check_size: Callable[[Program], None], other_kind: type, mix_up: str
) -> Program:
    _check_nesting(text, name)
    try:
        program = _construct(kind, text)
    except ValueError as error:
        found = _first_bad_line(kind, text)
        if found is None:
            raise ValueError(f"{name}: {error}") from None
        number, line = found
        cause = _fault(kind, [line]) if _fault(other_kind, [text]) else mix_up
        if not _TAG_OR_COMMENT.sub("", line).isascii():  # such as a no-break space, which looks like a space
            cause = _NOT_ASCII
        raise ValueError(f"{name}, line {number}, {excerpt(line.strip())}: {cause}") from None
    try:
        check_size(program)
    except TooLargeError as error:
        raise TooLargeError(f"{name}: {error}") from None
    return program


def _construct(kind: type[Program], text: str) -> Program:
    try:
        # Without a last newline, an unclosed tag makes stim allocate until memory runs out.
        return kind(text + "\n")
    except UnicodeDecodeError:  # stim's message quotes one byte of a longer character
        raise ValueError(_NOT_ASCII) from None
    except (ValueError, IndexError) as error:
        raise ValueError(" ".join(str(error).split())[:300]) from None


def _check_nesting(text: str, name: str) -> None:
    """stim parses blocks by recursion, and deep nesting overflows its stack."""
    if text.count("{") <= MAX_NESTING:
        return
    depth = 0
    for brace in re.findall("[{}]", _TAG_OR_COMMENT.sub("", text)):
        depth = depth + 1 if brace == "{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            raise TooLargeError(f"{name}: repeat blocks are nested deeper than the limit of {MAX_NESTING}")


def _first_bad_line(kind: type, text: str) -> tuple[int, str] | None:
    """stim names no line, so look for one that it refuses on its own. Unpaired braces have none."""
    lines = text.split("\n")
    for start in range(0, len(lines), _LINES_PER_PROBE):
        probe = lines[start : start + _LINES_PER_PROBE]
        if _fault(kind, probe):
            for number, line in enumerate(probe, start + 1):
                if _fault(kind, [line]):
                    return number, line
    return None


def _fault(kind: type, pieces: list[str]) -> str | None:
    """What stim has against these pieces of a file, each with its braces paired up."""
    closed = []
    for piece in pieces:
        code = _TAG_OR_COMMENT.sub("", piece)
        unclosed = min(code.count("{") - code.count("}"), MAX_NESTING)
        closed.append("repeat 1 {\n" * min(-unclosed, MAX_NESTING) + piece + "\n}" * unclosed)
    try:
        _construct(kind, "\n".join(closed))
    except ValueError as error:
        return str(error)
    return None
