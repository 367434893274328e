"""POST /v1/counts, /v1/probes, /v1/incidents and /v1/events."""

import re
import secrets
from codecs import BOM_UTF8
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.requests import ClientDisconnect

from netsim.core.errors import InputError
from netsim.server.feeds.intake import JsonRows, Receipt
from netsim.server.feeds.store import Feed
from netsim.server.web.replies import REFUSALS, Live, Refusal, json_response
from netsim.tables.formats import Upload

_WHEN = "2026-05-20T08:30:00+03:00"
_PLACE = {"lon": 24.9414, "lat": 60.1699}
_EXAMPLES: dict[Feed, dict[str, Any]] = {
    Feed.COUNTS: {"link_id": "12", "time": _WHEN, "count": 41, "speed_kmh": 28},
    Feed.PROBES: {"vehicle_id": "a7", "time": _WHEN, **_PLACE, "speed_kmh": 31, "heading": 85},
    Feed.INCIDENTS: {"id": "i1", **_PLACE, "start": _WHEN, "closed": True, "description": "Fire"},
    Feed.EVENTS: {
        "name": "Concert",
        **_PLACE,
        "start": _WHEN,
        "end": "2026-05-20T11:00:00+03:00",
        "attendance": 4000,
    },
}
_JOINED = (
    "The batch is a single line, so it has no rows. curl's -d drops a file's line ends: "
    "use --data-binary."
)
_bearer = HTTPBearer(auto_error=False, description="`NETSIM_TOKEN`, or the file `token`.")


async def _authorise(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> None:
    token = request.app.state.access.token
    if given is None or not secrets.compare_digest(given.credentials.encode(), token.encode()):
        text = "Writes need the service's token. Send `Authorization: Bearer TOKEN`."
        raise Refusal("Unauthorized", text, 401, {"WWW-Authenticate": "Bearer"})


async def _body(request: Request) -> bytes:
    limit_mb = request.app.state.access.max_body_mb
    too_big = Refusal("TooBig", f"The limit is {limit_mb:g} MB. Send smaller batches.", 413)
    if int(request.headers.get("content-length", 0)) > 1e6 * limit_mb:
        raise too_big
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > 1e6 * limit_mb:
                raise too_big
    except ClientDisconnect:
        raise Refusal("InvalidBatch", "The batch was cut short.") from None
    return bytes(body)


def _looks_joined(request: Request, body: bytes) -> bool:
    """Whether it is a form of one line that holds numbers, as a header alone would not."""
    is_form = "x-www-form-urlencoded" in request.headers.get("content-type", "")
    return is_form and not re.search(rb"[\r\n]", body) and bool(re.search(rb"\d\d", body))


def _add_route(feed: Feed) -> None:
    async def post(request: Request, service: Live) -> Response:
        """Answers once the rows are on the disk. Sending a batch again is harmless."""
        body = await _body(request)
        # curl calls whatever it sends a form, so the content decides too.
        first = body.removeprefix(BOM_UTF8).lstrip()[:1]
        is_json = "json" in request.headers.get("content-type", "") or first in (b"[", b"{")
        source = JsonRows(body) if is_json else Upload("the batch", body)
        joined = not is_json and _looks_joined(request, body)
        try:
            receipt: Receipt = await request.app.state.writer.run(
                lambda: service.accept(feed, source)
            )
        except InputError as error:
            raise Refusal("InvalidBatch", _JOINED if joined else str(error)) from None
        if joined and not receipt.stored + receipt.repeated + receipt.rejected:
            raise Refusal("InvalidBatch", _JOINED)
        if receipt.rejected and not receipt.stored + receipt.repeated:
            bad = receipt.bad_rows[0]
            text = f"No row can be used. Row {bad.row}, column {bad.column}: {bad.problem}"
            return json_response({"code": "InvalidBatch", "message": text, **asdict(receipt)}, 400)
        return json_response(receipt)

    post.__name__ = f"post_{feed}"
    example = _EXAMPLES[feed]
    as_csv = f"{','.join(example)}\n{','.join(map(str, example.values()))}\n"
    content = {
        "application/json": {
            "schema": {"type": "array", "items": {"type": "object"}},
            "example": [example],
        },
        "text/csv": {"schema": {"type": "string"}, "example": as_csv},
    }
    router.post(
        f"/v1/{feed}",
        response_model=Receipt,
        openapi_extra={"requestBody": {"required": True, "content": content}},
    )(post)


router = APIRouter(tags=["Feeds"], dependencies=[Depends(_authorise)], responses=REFUSALS)
for _feed in Feed:
    _add_route(_feed)
