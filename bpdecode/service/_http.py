"""What the routes of models and of streams share."""

from http import HTTPStatus
from typing import Any

from fastapi import HTTPException, Request

from bpdecode.service._job import B8, JSON
from bpdecode.service._store import ModelStore, StoredModel

BINARY = {"schema": {"type": "string", "format": "binary"}}


def find_model(store: ModelStore, model_id: str) -> StoredModel:
    if (model := store.get(model_id)) is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, f"no model has the id {model_id!r}; POST /v1/models registers one")
    return model


def request_body(content: dict[str, Any]) -> dict[str, Any]:
    """Describes a body that the route reads itself, after the checks on the caller and the queue."""
    return {"requestBody": {"required": True, "content": content}}


def media_type_of(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def shots_media_type(request: Request) -> str:
    if (media_type := media_type_of(request)) not in (JSON, B8):
        detail = f"the Content-Type must be {JSON}, or {B8} for b8, not {media_type!r}"
        raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, detail)
    return media_type
