"""`bpdecode serve`."""

import argparse
import dataclasses

from bpdecode import files, service
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import (
    add_decoder_options,
    add_gauge_option,
    add_heralds_option,
    decoder_options,
    natural_int,
    positive_int,
)
from bpdecode.cli._windows import add_window_arguments, is_windowed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    parser.epilog = (
        "The flags about models and decoders are for the preloaded ones, but --threads holds for every model."
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help=f"default: %(default)s. Any but loopback needs a bearer token in {service.TOKEN_VARIABLE}",
    )
    parser.add_argument("--port", type=natural_int, default=8000, help="default: %(default)s; 0 takes a free one")
    for flag, what in (("--dem", "detector error models"), ("--circuit", "circuits")):
        parser.add_argument(flag, nargs="+", action="extend", default=[], metavar="FILE", help=f"{what} to preload")
    add_heralds_option(parser)
    add_gauge_option(parser)
    limits = parser.add_argument_group("limits")
    for limit in dataclasses.fields(service.Limits):
        limits.add_argument(
            f"--{limit.name}",
            type=positive_int,
            default=limit.default,
            metavar="N",
            help=f"{limit.metadata['help']}; default: %(default)s",
        )
    add_decoder_options(parser)
    add_window_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Serves until SIGTERM or Ctrl-C."""
    if args.heralds is not None and not args.dem:
        raise ValueError("--heralds is for the models of --dem; a circuit names its own")
    with interrupt_kills():
        models = {path: files.read_model(path, folded=is_windowed(args)) for path in args.dem}
        circuits = {path: files.read_circuit(path, folded=is_windowed(args)) for path in args.circuit}
    limits = service.Limits(**{limit.name: getattr(args, limit.name) for limit in dataclasses.fields(service.Limits)})
    service.serve(
        host=args.host,
        port=args.port,
        limits=limits,
        preload={**models, **circuits},
        options=decoder_options(args),
        window=args.window,
        overlap=args.overlap,
        heralds=args.heralds,
        allow_gauge_detectors=args.allow_gauge_detectors,
    )
