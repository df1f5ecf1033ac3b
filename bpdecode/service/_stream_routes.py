"""The routes of streams. They have their own threads and their own queue, so that batches cannot crowd them out."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Annotated, Any, TypeVar

import pydantic_core
from fastapi import APIRouter, HTTPException, Query, Request, Response

from bpdecode._basics import available_cores
from bpdecode.service import _messages as messages
from bpdecode.service._admission import Admission
from bpdecode.service._http import BINARY, find_model, request_body, shots_media_type
from bpdecode.service._job import B8, JSON
from bpdecode.service._limits import Limits
from bpdecode.service._pushes import read_push
from bpdecode.service._store import ModelStore
from bpdecode.service._streams import OpenStream, StreamTable

Result = TypeVar("Result")

_EXAMPLE_EVENTS = {"events": [[1]]}


def stream_routes(store: ModelStore, streams: StreamTable, admission: Admission, limits: Limits) -> APIRouter:
    routes = APIRouter()
    workers = ThreadPoolExecutor(max(2, available_cores()), "bpdecode-stream")

    async def work(task: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(workers.submit(task, *arguments))

    @routes.post("/models/{model_id}/streams", status_code=HTTPStatus.CREATED)
    async def open_stream(model_id: str, query: Annotated[messages.OpenQuery, Query()]) -> messages.StreamInfo:
        """Opens a stream, which takes a model's detectors as they arrive."""
        model = find_model(store, model_id)
        streams.check_room()
        with admission.place():
            stream = await work(lambda: OpenStream(model_id, model.streaming(), query, limits))
        streams.add(stream)
        return stream.info

    @routes.post(
        "/streams/{stream_id}/push",
        openapi_extra=request_body(
            {JSON: {"schema": messages.Events.model_json_schema(), "example": _EXAMPLE_EVENTS}, B8: BINARY}
        ),
    )
    async def push(
        stream_id: str, request: Request, query: Annotated[messages.PushQuery, Query()]
    ) -> messages.StreamInfo:
        """Takes the next detectors. A push that is sent twice counts once, so it is safe to retry."""
        async with streams.use(stream_id) as (stream, turn):
            media_type = shots_media_type(request)
            with admission.place():
                body = await admission.read_body(request)
                events = await work(read_push, query, body, media_type, stream.info.shots)
                async with turn:
                    # A push is taken whole even if its client leaves, so that a retry finds it done.
                    done = not stream.is_new(events)
                    while not done:
                        if stream_id not in streams:
                            raise HTTPException(HTTPStatus.NOT_FOUND, "the stream was deleted during the push")
                        done = await work(stream.step, events)
            return stream.info

    @routes.get("/streams/{stream_id}")
    async def read_stream(stream_id: str) -> messages.StreamInfo:
        """Gives the flips committed so far, and how many detectors have been taken."""
        async with streams.use(stream_id) as (stream, _):
            return stream.info

    @routes.post("/streams/{stream_id}/finish", responses={200: {"model": messages.Predictions}})
    async def finish_stream(stream_id: str) -> Response:
        """Predicts the observables' flips, once every detector is in. It can be asked again."""
        async with streams.use(stream_id) as (stream, turn):
            with admission.place():
                async with turn:
                    reply = await work(lambda: pydantic_core.to_json(stream.finish(), inf_nan_mode="null"))
        return Response(reply, media_type=JSON)

    @routes.delete("/streams/{stream_id}", status_code=HTTPStatus.NO_CONTENT)
    async def delete_stream(stream_id: str) -> None:
        """Frees a stream, finished or not."""
        streams.remove(stream_id)

    return routes
