"""What every request passes first: the limits on its rate and host, and the headers of replies."""

import math
import time
from collections import OrderedDict

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from netsim.server.service import Service
from netsim.server.settings import Access, is_loopback
from netsim.server.web.replies import Refusal

AGE_HEADER = "X-Forecast-Age"
_BURST_S = 2.0
_CLIENTS_REMEMBERED = 10_000
_LONGEST_URL = 32_768


class RateLimit:
    """A token bucket for each address."""

    def __init__(self, a_second: float) -> None:
        self._rate, self._burst = a_second, max(_BURST_S * a_second, 1.0)
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def wait_s(self, client: str, now_s: float) -> float:
        """Zero if a request may pass now, which counts it; else how long the client must wait."""
        tokens, then_s = self._buckets.pop(client, (self._burst, now_s))
        tokens = min(tokens + self._rate * (now_s - then_s), self._burst)
        self._buckets[client] = tokens - (tokens >= 1), now_s
        if len(self._buckets) > _CLIENTS_REMEMBERED:
            self._buckets.popitem(last=False)
        return max(1 - tokens, 0) / self._rate


class Guard:
    """ASGI middleware. It also counts and times the requests."""

    def __init__(self, app: ASGIApp, service: Service, access: Access) -> None:
        self._app, self._service, self._access = app, service, access
        self._limit = RateLimit(access.requests_a_second)
        self._names = {name.lower() for name in access.host_names}
        self._checks_host = bool(self._names) or is_loopback(access.host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        service, began_s, status = self._service, time.perf_counter(), 500

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, issued_s = message["status"], service.snapshot.issued_s
                headers = [*message["headers"], (b"x-content-type-options", b"nosniff")]
                if issued_s is not None:
                    age = b"%d" % (service.clock.now_s() - issued_s)
                    headers.append((AGE_HEADER.lower().encode(), age))
                message["headers"] = headers
            await send(message)

        refusal = self._check(scope, began_s)
        try:
            await (self._app if refusal is None else refusal.response())(
                scope, receive, send_marked
            )
        finally:
            route = getattr(scope.get("endpoint"), "__name__", "other")
            service.metrics.requests.labels(route, status).inc()
            service.metrics.request_s.labels(route).observe(time.perf_counter() - began_s)
        return None

    def _check(self, scope: Scope, now_s: float) -> Refusal | None:
        if wait_s := self._limit.wait_s((scope.get("client") or [""])[0], now_s):
            text = f"The limit is {self._access.requests_a_second:g} requests a second."
            return Refusal("TooManyRequests", text, 429, {"Retry-After": str(math.ceil(wait_s))})
        if len(scope["path"]) + len(scope["query_string"]) > _LONGEST_URL:
            return Refusal("TooBig", f"The limit is {_LONGEST_URL:,} characters in a URL.", 414)
        if self._checks_host:
            # Any web page can point its own name at loopback, and so read what is served there.
            host = dict(scope["headers"]).get(b"host", b"localhost").decode("latin-1").lower()
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            if name not in (self._access.host, *self._names) and not is_loopback(name):
                text = "The service does not answer to this name. Start it with --host-name NAME."
                return Refusal("InvalidHost", text, 421)
        return None
