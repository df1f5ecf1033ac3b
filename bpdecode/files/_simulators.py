"""stim's circuits, and those of its fork deltakit-stim, which adds leakage. The fork is an optional extra."""

import importlib
import re
import sys
from types import ModuleType
from typing import Any

import stim

_FORK = "deltakit_stim"
# Its own gates, and the arguments that it adds to stim's for leakage that spreads.
_FORK_GATE = re.compile(
    r"^[ \t]*(?:(?:LEAKAGE|RELAX|RL|HERALD_LEAKAGE_EVENT)\b|(?:Z?C[XYZ]|CNOT|SQRT_XX(?:_DAG)?)(?:\[.*\])?\()",
    re.MULTILINE | re.IGNORECASE,
)
_MEASURED_RESET = re.compile(r"^ *MR[XY]?(?:\[.*\])?(?:\(.*\))?((?: !?[0-9]+)+)$", re.MULTILINE)


def simulator(program: Any) -> ModuleType:
    """The package that a circuit or a model belongs to: `deltakit_stim`, or else `stim`."""
    fork = sys.modules.get(_FORK)
    return fork if fork and isinstance(program, fork.Circuit | fork.DetectorErrorModel) else stim


def simulator_for(text: str, name: str) -> ModuleType:
    """The package that reads a circuit's text."""
    if not (gate := _FORK_GATE.search(text)):
        return stim
    try:
        return importlib.import_module(_FORK)
    except ModuleNotFoundError as error:
        if error.name != _FORK:
            raise
        line = text.count("\n", 0, gate.start()) + 1
        raise ValueError(
            f"{name}, line {line}: leakage needs deltakit-stim, which `pip install 'bpdecode[leakage]'` adds"
        ) from None


def checked_circuit(circuit: Any) -> stim.Circuit:
    """A circuit of either package, as it is. They have the same methods."""
    if not isinstance(circuit, simulator(circuit).Circuit):
        raise TypeError(f"expected a stim.Circuit, not {type(circuit).__name__}")
    return circuit


def analyzable(circuit: stim.Circuit) -> stim.Circuit:
    """The circuit whose model we take. deltakit-stim's gets a leakage reset after each `MR`, which changes no shot.

    Its sampler knows that `MR` ends a leak. Its analysis does not, and would count every earlier round's chance of one.
    """
    if (package := simulator(circuit)) is stim:
        return circuit
    text = _MEASURED_RESET.sub(lambda line: f"{line[0]}\nRL{line[1].replace('!', '')}", circuit_text(circuit))
    return package.Circuit(text)


def stim_model(model: Any) -> stim.DetectorErrorModel:
    """A model of either package, as stim's."""
    if not isinstance(model, simulator(model).DetectorErrorModel):
        raise TypeError(f"expected a stim.DetectorErrorModel, not {type(model).__name__}")
    return model if isinstance(model, stim.DetectorErrorModel) else stim.DetectorErrorModel(str(model))


def circuit_text(circuit: stim.Circuit) -> str:
    """The circuit with every digit of its arguments. `str` and `pickle` keep six, which can make a channel invalid."""
    text, package = str(circuit), simulator(circuit)
    try:
        if package.Circuit(text) == circuit:
            return text
    except ValueError:
        pass
    lines = []
    for item in circuit:
        if isinstance(item, package.CircuitRepeatBlock):
            block = package.Circuit()
            block.append(package.CircuitRepeatBlock(item.repeat_count, package.Circuit(), tag=item.tag))
            lines += [str(block).partition("\n")[0], circuit_text(item.body_copy()), "}"]
        elif arguments := item.gate_args_copy():
            line = str(item)  # a tag comes before the arguments, and can hold brackets of its own
            head, tail = line[: line.rindex("(")], line[line.rindex(")") :]
            lines.append(f"{head}({', '.join(map(repr, arguments))}{tail}")
        else:
            lines.append(str(item))
    return "\n".join(lines)
