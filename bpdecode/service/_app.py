"""The routes. Work runs on threads, so the event loop stays free for the health route."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi_offline import FastAPIOffline
from pydantic import ValidationError

from bpdecode import files
from bpdecode._basics import available_cores
from bpdecode.service import _messages as messages
from bpdecode.service._admission import Admission, check_caller
from bpdecode.service._draining import Draining
from bpdecode.service._http import BINARY, find_model, media_type_of, request_body, shots_media_type
from bpdecode.service._job import B8, JSON, DecodeJob
from bpdecode.service._limits import Limits
from bpdecode.service._store import ModelStore, StoredModel, StoreFullError
from bpdecode.service._stream_routes import stream_routes
from bpdecode.service._streams import StreamTable

_BEARER = HTTPBearer(auto_error=False, description="The value of BPDECODE_TOKEN, if the service was given one.")
_EXAMPLE_MODEL = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\n"
_EXAMPLE_SHOTS = {"shots": [[1, 0], [1, 1], [0, 0]]}


def create_app(store: ModelStore, limits: Limits, token: str | None) -> FastAPI:
    """Builds the application. Its documentation page needs no other host, since clusters often have no internet."""
    app = FastAPIOffline(
        title="bpdecode",
        version="1",
        description="Register a stim model or circuit, then post detection events to get the observables' flips.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.add_exception_handler(ValueError, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse)
    app.add_middleware(Draining, seconds=limits.max_body_seconds)
    batches = Admission(limits, limits.max_requests, "--max_requests")
    pushes = Admission(limits, 2 * limits.max_streams, "twice --max_streams")  # a retry may overtake its original
    streams = StreamTable(limits)

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("docs")

    @app.get("/health")
    async def health() -> messages.Health:
        """Answers however busy the decoders are, and needs no token."""
        in_hand = batches.in_hand + pushes.in_hand
        return messages.Health(status="ok", models=len(store.infos()), requests=in_hand, streams=len(streams))

    async def caller(
        request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
    ) -> None:
        check_caller(request, bearer.credentials if bearer else None, token)

    for prefix, routes in (
        ("/v1/models", _model_routes(store, batches, limits)),
        ("/v1", stream_routes(store, streams, pushes, limits)),
    ):
        app.include_router(
            routes,
            prefix=prefix,
            dependencies=[Depends(caller)],
            responses={
                "4XX": {"model": messages.Problem, "description": "The request is refused."},
                503: {"model": messages.Problem, "description": "The queue is full."},
            },
        )
    return app


def _model_routes(store: ModelStore, admission: Admission, limits: Limits) -> APIRouter:
    routes = APIRouter()
    workers = ThreadPoolExecutor(max(2, available_cores()), "bpdecode-request")

    def register(body: bytes, query: messages.RegisterQuery) -> tuple[StoredModel, bool]:
        if not body:  # an empty model is valid, but here it means that the client sent no file
            raise ValueError("the body is empty; send the text of a model, or with kind=circuit of a circuit")
        parse = files.parse_circuit if query.kind == "circuit" else files.parse_model
        source = parse(files.decode_text(body, "the body", strict=False), "the body", folded=query.window is not None)
        options = messages.DecoderOptions(**query.model_dump(include=set(messages.DecoderOptions.model_fields)))
        return store.register(
            source,
            options,
            window=query.window,
            overlap=query.overlap,
            heralds=None if query.heralds is None else files.parse_detectors(query.heralds, "heralds"),
            allow_gauge_detectors=query.allow_gauge_detectors,
        )

    @routes.post(
        "",
        status_code=HTTPStatus.CREATED,
        responses={200: {"model": messages.ModelInfo, "description": "The model was stored already."}},
        openapi_extra=request_body({"text/plain": {"schema": {"type": "string"}, "example": _EXAMPLE_MODEL}}),
    )
    async def register_model(
        request: Request, response: Response, query: Annotated[messages.RegisterQuery, Query()]
    ) -> messages.ModelInfo:
        """Builds a decoder from the text of a `.dem` file, or with `kind=circuit` a `.stim` file."""
        if media_type_of(request) in (JSON, "multipart/form-data"):
            detail = "send the file's own text as the body, as text/plain, with any options in the query string"
            raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, detail)
        with admission.place():
            body = await admission.read_body(request)
            model, is_new = await asyncio.wrap_future(workers.submit(register, body, query))
        response.status_code = HTTPStatus.CREATED if is_new else HTTPStatus.OK
        return model.info

    @routes.get("")
    async def list_models() -> messages.ModelList:
        """Lists the stored models, oldest first."""
        return messages.ModelList(models=store.infos())

    @routes.get("/{model_id}")
    async def describe_model(model_id: str) -> messages.ModelInfo:
        """Gives a model's dimensions and options."""
        return find_model(store, model_id).info

    @routes.delete("/{model_id}", status_code=HTTPStatus.NO_CONTENT)
    async def delete_model(model_id: str) -> None:
        """Frees a model. Requests in hand and open streams still finish."""
        store.remove(find_model(store, model_id).info.id)

    @routes.post(
        "/{model_id}/decode",
        responses={200: {"model": messages.Predictions, "content": {B8: BINARY}}},
        openapi_extra=request_body(
            {JSON: {"schema": messages.Shots.model_json_schema(), "example": _EXAMPLE_SHOTS}, B8: BINARY}
        ),
    )
    async def decode(model_id: str, request: Request, query: Annotated[messages.DecodeQuery, Query()]) -> Response:
        """Predicts the observables' flips, from shots as JSON or in stim's `b8` format."""
        model = find_model(store, model_id)
        media_type = shots_media_type(request)
        with admission.place():
            body = await admission.read_body(request)
            job = await asyncio.wrap_future(workers.submit(DecodeJob, model, query, body, media_type, limits))
            while (reply := await asyncio.wrap_future(workers.submit(job.step))) is None:
                if await request.is_disconnected():
                    raise HTTPException(HTTPStatus.BAD_REQUEST, "the client left")
        return Response(reply, media_type=B8 if query.out_format == "b8" else JSON)

    return routes


async def _refuse(_: Request, error: Exception) -> JSONResponse:
    """Every refusal has the same shape: one sentence in `detail`."""
    detail = str(error)
    if isinstance(error, RequestValidationError | ValidationError):
        first = error.errors()[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f" {part}" for part in first["loc"]).strip()
        found = "" if isinstance(first["input"], dict | list) else f"; found {files.excerpt(str(first['input']))}"
        detail = f"{place or 'the body'}: {first['msg']}{found}"
    status = HTTPStatus.UNPROCESSABLE_ENTITY
    if isinstance(error, files.TooLargeError):
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
    elif isinstance(error, StoreFullError):
        status = HTTPStatus.CONFLICT
    return JSONResponse({"detail": detail}, status)
