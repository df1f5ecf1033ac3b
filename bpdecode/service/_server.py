"""Chooses the address, preloads models and runs the server until it is told to stop."""

import ipaddress
import os
import signal
import socket
import sys
from collections.abc import Mapping
from typing import Any

import stim

from bpdecode.service._limits import Limits

TOKEN_VARIABLE = "BPDECODE_TOKEN"
_EXTRA = ("fastapi", "fastapi_offline", "pydantic", "uvicorn")


def serve(
    *,
    host: str,
    port: int,
    limits: Limits,
    preload: Mapping[str, stim.DetectorErrorModel | stim.Circuit],
    options: Mapping[str, Any],
    window: int | str | None = None,
    overlap: int | None = None,
    heralds: Any = None,
    allow_gauge_detectors: bool = False,
) -> None:
    """Serves until SIGTERM or Ctrl-C, and finishes the requests in hand.

    Args:
        host: The address to listen on. Any but loopback needs a token in the environment.
        port: The port, or 0 for a free one. Standard error says which.
        limits: What the service agrees to take on.
        preload: Models and circuits to register first, by the name to print beside each id.
        options: `Decoder` options for those. `threads` holds for every model.
        window: Registers those for streams alone, with so many rounds a window, or "auto".
        overlap: Of those windows.
        heralds: Of the preloaded models, as `Decoder` takes them.
        allow_gauge_detectors: In the preloaded circuits.
    """
    token = _token()
    with _bind(host, port, has_token=token is not None) as listener:
        try:
            import uvicorn

            from bpdecode.service._app import create_app
        except ModuleNotFoundError as error:
            if error.name not in _EXTRA:
                raise
            raise ImportError(
                f"the service needs {error.name}: in a clone of bpdecode, run pip install '.[serve]'"
            ) from None
        from bpdecode.service._messages import DecoderOptions
        from bpdecode.service._store import ModelStore

        model_options = dict(options)
        store = ModelStore(limits, threads=model_options.pop("threads", None))
        for name, source in preload.items():
            try:
                model, _ = store.register(
                    source,
                    DecoderOptions(**model_options),
                    window=window,
                    overlap=overlap,
                    heralds=heralds if isinstance(source, stim.DetectorErrorModel) else None,
                    allow_gauge_detectors=allow_gauge_detectors,
                )
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            for warning in model.info.warnings:
                print(f"{name}: {warning}", file=sys.stderr)
            print(f"{name} is model {model.info.id}", file=sys.stderr)
        store.warm_up()

        config = uvicorn.Config(create_app(store, limits, token), log_level="warning", lifespan="off", ws="none")
        # uvicorn raises the signal again after its shutdown, which would report a failure.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        listener.listen(config.backlog)
        address, port = listener.getsockname()[:2]
        print(f"listening on http://{f'[{address}]' if ':' in address else address}:{port}", file=sys.stderr)
        uvicorn.Server(config).run([listener])


def _token() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise ValueError(f"{TOKEN_VARIABLE} must be printable ASCII, since clients send it in a header")
    return token or None


def _bind(host: str, port: int, *, has_token: bool) -> socket.socket:
    if not 0 <= port < 2**16:
        raise ValueError(f"the port must be from 0 to 65535, not {port}")
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not has_token and not ipaddress.ip_address(address[0]).is_loopback:
            raise ValueError(
                f"other machines could reach {host}, so the service needs a bearer token: set {TOKEN_VARIABLE}"
            )
        # asyncio turns Nagle's delay off only on a socket that names its protocol.
        listener = socket.socket(family, kind, protocol)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        raise OSError(f"cannot listen on {host!r}, port {port}: {error.strerror}") from None
    return listener
