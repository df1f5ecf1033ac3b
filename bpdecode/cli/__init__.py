"""The `bpdecode` command: one module a verb, each with `add_arguments(parser)` and `run(args)`."""

from bpdecode.cli._main import main

__all__ = ["main"]
