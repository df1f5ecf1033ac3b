"""Who may ask, and how much the service takes in at once."""

import asyncio
import contextlib
import ipaddress
import secrets
from collections.abc import Iterator
from http import HTTPStatus
from urllib.parse import urlsplit

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from bpdecode.files import TooLargeError
from bpdecode.service._limits import Limits


def check_caller(request: Request, presented: str | None, token: str | None) -> None:
    """Checks the bearer token. Without one, turns away web pages, which a browser lets call loopback."""
    if token is not None:
        if not secrets.compare_digest((presented or "").encode(), token.encode()):
            detail = "send the service's token in the header `Authorization: Bearer TOKEN`"
            raise HTTPException(HTTPStatus.UNAUTHORIZED, detail, {"WWW-Authenticate": "Bearer"})
        return
    host = request.headers.get("host", "localhost")
    if not _is_loopback(host):
        raise HTTPException(HTTPStatus.FORBIDDEN, f"without a token, the host must be loopback, not {host!r}")
    origin = request.headers.get("origin")
    if origin is not None and origin.partition("://")[2] != host:
        raise HTTPException(HTTPStatus.FORBIDDEN, f"without a token, pages from {origin!r} cannot call the service")


class Admission:
    """Counts the requests in hand. Only the event loop calls it, so it needs no lock."""

    def __init__(self, limits: Limits, places: int, flag: str) -> None:
        self._limits, self._places, self._flag = limits, places, flag
        self.in_hand = 0

    @contextlib.contextmanager
    def place(self) -> Iterator[None]:
        """Holds a place in the queue. It is taken before the body is read, which bounds the memory of bodies."""
        if self.in_hand >= self._places:
            detail = f"{self.in_hand} requests are in hand, which is the limit ({self._flag}); try again"
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, detail, {"Retry-After": "1"})
        self.in_hand += 1
        try:
            yield
        finally:
            self.in_hand -= 1

    async def read_body(self, request: Request) -> bytes:
        """Reads the body, but no further than the limits."""
        if (encoding := request.headers.get("content-encoding", "identity")) != "identity":
            raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"send the body uncompressed, not as {encoding!r}")
        self._check_length(int(request.headers.get("content-length", 0)))
        body = bytearray()
        try:
            async with asyncio.timeout(self._limits.max_body_seconds):
                async for block in request.stream():
                    body += block
                    self._check_length(len(body))
        except TimeoutError:
            detail = (
                f"the body did not arrive within the limit of {self._limits.max_body_seconds} s (--max_body_seconds)"
            )
            raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, detail, {"Connection": "close"}) from None
        except ClientDisconnect:
            raise HTTPException(HTTPStatus.BAD_REQUEST, "the body ended early") from None
        return bytes(body)

    def _check_length(self, length: int) -> None:
        if length > self._limits.max_body_bytes:
            raise TooLargeError(
                f"the body is over the limit of {self._limits.max_body_bytes:,} bytes (--max_body_bytes)"
            )


def _is_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
