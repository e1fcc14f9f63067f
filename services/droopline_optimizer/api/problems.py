"""Every error as an RFC 9457 problem document."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException as AnyHTTPException

from droopline.errors import DrooplineError, InputError
from droopline_optimizer.storage.store import StoreError

MEDIA_TYPE = "application/problem+json"
PROBES = ("/healthz", "/readyz")
_MAX_ERRORS = 20
_LONGEST_TEXT = 500


class Fault(BaseModel):
    """One fault in a request."""

    place: str = Field(examples=["body.stability_margin"])
    detail: str


class ProblemDocument(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="What is wrong, and how to cure it.")
    errors: list[Fault] = []


class InvalidRequestError(HTTPException):
    """The first of pydantic's errors, without the input that each refers to."""

    def __init__(self, errors: Sequence[Any]) -> None:
        self.errors = [
            (".".join(map(str, item["loc"])), item["msg"].removeprefix("Value error, "))
            for item in errors[:_MAX_ERRORS]
            # A list is also called too short once its bad items have been taken out.
            if item["type"] != "too_short" or item is errors[0]
        ]
        super().__init__(422, ": ".join(self.errors[0]))


def problem(
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    errors: Sequence[tuple[str, str]] = (),
) -> Response:
    """The response for an error. `errors` has each fault's place and text."""
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail[:_LONGEST_TEXT],
        "errors": [
            {"place": place[:_LONGEST_TEXT], "detail": text[:_LONGEST_TEXT]}
            for place, text in errors[:_MAX_ERRORS]
        ],
    }
    # As ASCII, since the text may quote a request that is not valid Unicode.
    return Response(json.dumps(document), status, headers, MEDIA_TYPE)


def documented(meanings: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    """These errors, for a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {status: {"description": text, "content": content} for status, text in meanings.items()}


def install(app: FastAPI, reads_need_token: bool) -> None:
    """Make the app answer every error with a problem document, and say so in its OpenAPI."""
    for kind in AnyHTTPException, RequestValidationError, DrooplineError, Exception:
        app.add_exception_handler(kind, _answer)
    describe = app.openapi

    def openapi() -> dict[str, Any]:
        document = describe()
        schema = ProblemDocument.model_json_schema(ref_template="#/components/schemas/{model}")
        document["components"]["schemas"] |= schema.pop("$defs") | {"ProblemDocument": schema}
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                _document_access(operation, path, method != "get", reads_need_token)
        return document

    app.openapi = openapi  # type: ignore[method-assign]  # FastAPI's documented way


def _document_access(
    operation: dict[str, Any], path: str, is_write: bool, reads_need_token: bool
) -> None:
    """Add the answers that come from the guards and the store, which no route declares."""
    meanings = {503: "The store cannot be used."} if path.startswith("/v1/") else {}
    if is_write:
        meanings[403] = "The token may only read."
    elif reads_need_token and path not in PROBES:
        meanings[401] = "The token is missing or wrong."
        operation["security"] = [{"HTTPBearer": []}]
    for status, response in documented(meanings).items():
        operation["responses"].setdefault(str(status), response)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        if isinstance(error.body, bytes) and "json" not in request.headers.get("content-type", ""):
            cure = "Send the header Content-Type: application/json"
            return problem(422, f"The body is not marked as JSON. {cure}")
        error = InvalidRequestError(error.errors())
    if isinstance(error, InvalidRequestError):
        return problem(422, error.detail, errors=error.errors)
    if isinstance(error, AnyHTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, InputError):
        errors = [(one.place, f"{one.fault}. {one.cure}") for one in error.problems]
        return problem(422, str(error), errors=errors)
    if isinstance(error, StoreError):
        return problem(503, f"Try again later, as {error}", {"Retry-After": "1"})
    if isinstance(error, DrooplineError):
        return problem(409, str(error))
    return problem(500, "The optimizer met a fault of its own. Its log has the details")
