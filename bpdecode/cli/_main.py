"""Picks the verb, and turns whatever ends it into a message and an exit code."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from bpdecode.cli._interrupts import INTERRUPTED, interrupt_deadline, interrupt_kills

_VERBS = {
    "simulate": "Sample a circuit, decode it, and print the logical error rate.",
    "predict": "Predict the observables' flips from detection events.",
    "count_mistakes": "Count the shots whose observables are predicted wrongly.",
    "learn": "Fit a model's probabilities to a device's shots.",
    "threshold": "Collect failure rates over distances and noise rates, and fit a threshold.",
    "analyze": "Find a circuit's distance, and how much each kind of noise matters.",
    "ising": "Compare the expansions with the exact solution of the Ising model.",
    "serve": "Keep decoders warm behind an HTTP interface.",
}
_FAILED = 1
_PIPE_CLOSED = 141  # what a shell reports for a program ended by SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the `bpdecode` command.

    Args:
        argv: The arguments after the program's name. By default, those of this process.

    Returns:
        The exit code: 0 on success, 1 on bad input, 130 after Ctrl-C and 141 after a closed pipe.
        Wrong flags raise `SystemExit(2)`.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    _fill_closed_streams()
    try:
        with interrupt_deadline(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            try:
                with interrupt_kills():  # an interrupted import can surface as any error
                    args = _parser(arguments[0] if arguments else None).parse_args(arguments or ["--help"])
                args.run_verb(args)
            finally:
                sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _abandon_stdout()
        return _PIPE_CLOSED
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        _abandon_stdout()
        return _FAILED
    except MemoryError:
        _say("error: out of memory")
        return _FAILED
    except (ValueError, ImportError) as error:
        _say(f"error: {error}")
        return _FAILED
    return 0


def _parser(chosen_verb: str | None) -> argparse.ArgumentParser:
    """Only the chosen verb is imported, so that none waits for another's libraries."""
    parser = argparse.ArgumentParser(
        prog="bpdecode",
        description="Decode quantum error correction experiments by their most probable logical class.",
        epilog="`bpdecode VERB --help` lists a verb's flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    verbs = parser.add_subparsers(title="verbs", metavar="VERB", required=True)
    for verb, summary in _VERBS.items():
        verb_parser = verbs.add_parser(verb, help=summary, description=summary, allow_abbrev=False)
        if verb == chosen_verb:
            module = importlib.import_module(f"bpdecode.cli._{verb}")
            module.add_arguments(verb_parser)
            verb_parser.set_defaults(run_verb=module.run)
    return parser


class _PrintVersion(argparse.Action):
    """Looks the version up only when asked, since that searches every installed package."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("bpdecode", version("bpdecode"))
        parser.exit()


def _fill_closed_streams() -> None:
    """A daemon can start with a standard stream closed, for which Python gives None."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def _say(message: str) -> None:
    print(f"bpdecode: {message}", file=sys.stderr)


def _abandon_stdout() -> None:
    """Python flushes stdout at exit, and prints a traceback if that fails again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
