"""Lets a refusal reach a client that is still sending.

Closing a socket with unread data resets it, and a client such as urllib, which reads only after it has sent all, then
never sees the reply.
"""

import asyncio
import contextlib
from http import HTTPStatus

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SILENT_SECONDS = 2  # a client that has seen the reply may stop sending, yet stay


class Draining:
    """Sends each reply at once, but ends it only when the request's body is over, or after `seconds`."""

    def __init__(self, app: ASGIApp, seconds: float) -> None:
        self._app, self._seconds = app, seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        unread = any(name in (b"content-length", b"transfer-encoding") for name, _ in scope.get("headers", ()))

        async def watched_receive() -> Message:
            nonlocal unread
            message = await receive()
            unread = unread and message.get("more_body", False)
            return message

        async def patient_send(message: Message) -> None:
            nonlocal unread
            if message.get("status") == HTTPStatus.REQUEST_TIMEOUT:  # this body has had its time
                unread = False
            if unread and message["type"] == "http.response.body" and not message.get("more_body"):
                await send({**message, "more_body": True})
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._seconds):
                        while unread:
                            async with asyncio.timeout(_SILENT_SECONDS):
                                await watched_receive()
                message = {"type": "http.response.body"}
            await send(message)

        await self._app(scope, watched_receive, patient_send)
