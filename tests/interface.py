"""Describes the public interface. At a release, `python tests/interface.py > tests/data/interface-VERSION.json`."""

import argparse
import dataclasses
import inspect
import json

import bpdecode
from bpdecode.cli._main import _VERBS, _parser

# Only the package can build these, as their constructors take private objects. Their members are public.
RETURNED_ONLY = {"bpdecode.Gradient", "bpdecode.Stream"}


def public_objects(owner, prefix):
    """Each module, class, function and property, by its full name."""
    if inspect.ismodule(owner):
        members = {name: getattr(owner, name) for name in owner.__all__}
    else:
        ours = [base for base in owner.__mro__ if base.__module__.startswith("bpdecode")]
        members = {name: getattr(owner, name) for base in ours for name in vars(base) if not name.startswith("_")}
    for name, member in members.items():
        is_container = inspect.ismodule(member) or inspect.isclass(member)
        if is_container or inspect.isroutine(member) or inspect.isdatadescriptor(member) or hasattr(member, "func"):
            yield f"{prefix}.{name}", member
        if is_container:
            yield from public_objects(member, f"{prefix}.{name}")


def parameters(item):
    """As in a `def`, with `=` after each that is optional. It is None for what is not called."""
    try:
        signature = inspect.signature(item)
    except (TypeError, ValueError):
        return None
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")[1:-1]


def names():
    found = {}
    for name, item in public_objects(bpdecode, "bpdecode"):
        found[name] = None if name in RETURNED_ONLY else parameters(item)
        for field in dataclasses.fields(item) if dataclasses.is_dataclass(item) else ():
            if not field.name.startswith("_"):
                found[f"{name}.{field.name}"] = None
    return found


def flags():
    found = {}
    for verb in _VERBS:
        (verbs,) = (action for action in _parser(verb)._actions if isinstance(action, argparse._SubParsersAction))
        found[verb] = " ".join(flag for action in verbs.choices[verb]._actions for flag in action.option_strings)
    return found


def routes():
    from bpdecode.service import Limits
    from bpdecode.service._app import create_app
    from bpdecode.service._store import ModelStore

    paths = create_app(ModelStore(Limits(), threads=1), Limits(), None).openapi()["paths"]
    return {
        f"{method.upper()} {path}": " ".join(one["name"] for one in route.get("parameters", ()))
        for path, methods in paths.items()
        for method, route in methods.items()
    }


if __name__ == "__main__":
    print(json.dumps({"names": names(), "flags": flags(), "routes": routes()}, indent=1, sort_keys=True))
