"""Notice when a kernel is compiled, since the first run is slow and should say why."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, cast

from numba.core import event


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback

    def on_start(self, _: Any) -> None:
        self._callback()

    def on_end(self, _: Any) -> None:
        pass


def on_compile(callback: Callable[[], None]) -> AbstractContextManager[None]:
    """Within the block, call back whenever a kernel is not in the cache on disk."""
    listening = event.install_listener("numba:compile", _Listener(callback))
    return cast(AbstractContextManager[None], listening)
