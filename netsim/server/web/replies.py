"""The shape of every answer and every refusal."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import orjson
from fastapi import Depends, Request, Response

from netsim.core.errors import InputError, NetsimError
from netsim.server.clock import LATEST_S
from netsim.server.service import Service


class Refusal(NetsimError):
    """A request that is not served. The codes are OSRM's wherever it has one."""

    def __init__(
        self, code: str, message: str, status: int = 400, headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.code, self.status, self.headers = code, status, headers

    def response(self) -> Response:
        return json_response({"code": self.code, "message": str(self)}, self.status, self.headers)


@dataclass(frozen=True)
class Problem:
    """Why a request was refused."""

    code: str
    message: str


REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "The request is refused."},
    "5XX": {"model": Problem, "description": "The service is busy, or its disk is full."},
}


def json_response(body: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """JSON in which arrays are lists, and a number that is not finite is null."""
    content = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(content, status, headers, "application/json")


async def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Live = Annotated[Service, Depends(service_of)]


def instant_s(text: str, service: Service) -> float:
    """A time in a query: ISO 8601, or seconds since 1970."""
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", text):
        found_s = float(text)
    else:
        # A plus sign that the client did not escape arrives as a space.
        found_s = service.model.clock.instant(re.sub(r"(:\d\d[.\d]*) (\d\d)", r"\1+\2", text))
    if not 0 <= found_s <= LATEST_S:
        raise InputError(f"{text!r} is not a time from 1970 to 2190. Write 2026-05-20T08:30.")
    return found_s
