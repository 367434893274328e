"""One piece of work as its user sees it: threads, progress, timings and what was assumed."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeVar

from netsim.core.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")
NoteKind = Literal["given", "assumed", "warning"]

_COMPILING = (
    "Compiling for this machine, which can take a minute or two. Later runs skip this. "
    "If they do not, set NUMBA_CACHE_DIR to a folder that you can write to."
)


@dataclass(frozen=True)
class Note:
    """One sentence about an input: that it was given, what was assumed, or what looks wrong."""

    kind: NoteKind
    topic: str
    text: str


class Job:
    """Pass one to any function that computes, to set its threads and learn what it did.

    Attributes:
        threads: How many threads kernels may use; all cores by default. Results never depend on it.
        seconds: Wall-clock seconds by stage. A stage inside another counts toward the outer one.
        notes: What was given, what was assumed and what looks wrong.
    """

    def __init__(self, *, threads: int | None = None, progress: bool = False) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads is {threads}; give 1 or more, or leave it out.")
        self.threads = threads or os.cpu_count() or 1
        self.seconds: dict[str, float] = {}
        self.notes: list[Note] = []
        self._shows_progress = progress
        self._in_stage = self._said_compiling = False
        self._bars: Progress | None = None

    def note(self, kind: NoteKind, topic: str, text: str) -> None:
        """Record a sentence for the report and the summary, once."""
        if (note := Note(kind, topic, text)) not in self.notes:
            self.notes.append(note)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a stage, and show it on standard error."""
        if self._in_stage:
            yield
            return
        self._in_stage, began = True, time.perf_counter()
        try:
            with self._display(name):
                yield
        finally:
            self._in_stage = False
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - began

    def track(self, items: Sequence[Item], label: str) -> Iterator[Item]:
        """Yield the items, with a progress bar while inside a stage."""
        if (bars := self._bars) is None:
            yield from items
            return
        task = bars.add_task(f"  {label}", total=len(items))
        try:
            for item in items:
                yield item
                bars.advance(task)
        finally:
            bars.remove_task(task)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> list[Result]:
        """Apply a function that releases the GIL to every item, on threads and in order."""
        steps = self.track(items, label) if label else iter(items)
        if self.threads == 1 or len(items) <= 1:
            return [function(item) for item in steps]
        pool = ThreadPoolExecutor(self.threads)
        try:
            results = pool.map(function, items)
            return [next(results) for _ in steps]
        finally:
            pool.shutdown(cancel_futures=True)

    @contextmanager
    def _display(self, name: str) -> Iterator[None]:
        if not self._shows_progress:
            yield
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        console, began = Console(stderr=True, highlight=False), time.perf_counter()
        columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
        bars = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        bars.add_task(name, total=None)
        self._bars = bars

        def say_compiling() -> None:
            if not self._said_compiling:
                self._said_compiling = True
                console.print(_COMPILING, soft_wrap=True)

        listening: AbstractContextManager[None] = nullcontext()
        if "numba" in sys.modules:  # A command without kernels is spared its slow import.
            from netsim.core.compiling import on_compile

            listening = on_compile(say_compiling)
        try:
            with bars, listening:
                yield
        finally:
            self._bars = None
        console.print(f"{name:<24}{time.perf_counter() - began:7.1f} s")


def blocks(count: int, size: int) -> list[slice]:
    """Cut `count` rows into blocks for `Job.map`. The cut ignores threads, so sums do too."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
