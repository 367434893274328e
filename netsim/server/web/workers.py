"""Threads for slow requests, so that quick ones never wait behind them."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from netsim.server.web.replies import Refusal

Result = TypeVar("Result")

_MOST_WAITING = 32


class Workers:
    """A few threads and a short queue. What does not fit in the queue is refused at once."""

    def __init__(self, threads: int) -> None:
        self._pool, self._waiting = ThreadPoolExecutor(threads), 0

    async def run(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= _MOST_WAITING:
            raise Refusal("Busy", "Too many slow requests are waiting.", 503, {"Retry-After": "1"})
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, work)
        finally:
            self._waiting -= 1
