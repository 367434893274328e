"""Take in the files that appear in a folder."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from netsim.core.errors import InputError
from netsim.server.feeds.intake import JsonRows, Receipt
from netsim.server.feeds.store import Feed
from netsim.tables.formats import TableSource
from netsim.tables.sources import read_bytes

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_log = logging.getLogger(__name__)


class Inbox:
    """A folder with a subfolder for each feed. A file moves on to `done` or `failed` inside it.

    It moves only once its records are stored, so after a crash it is read again, which is harmless.
    """

    def __init__(
        self, folder: Path, accept: Callable[[Feed, TableSource | JsonRows], Receipt]
    ) -> None:
        self._folder, self._accept = folder, accept
        self._seen: dict[Path, tuple[int, int]] = {}
        try:
            for feed in Feed:
                (folder / feed).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot watch {folder}: {error.strerror}. Name a writable folder."
            ) from None

    def poll(self) -> None:
        """Take the files that have not changed since the last poll, and so are written whole."""
        before, self._seen = self._seen, {}
        for feed in Feed:
            for path in sorted((self._folder / feed).glob("[!.~]*")):
                if path.is_file() and path.suffix.lower() not in _UNFINISHED:
                    status = path.stat()
                    self._seen[path] = status.st_size, status.st_mtime_ns
                    if before.get(path) == self._seen[path]:
                        self._take(feed, path)

    def _take(self, feed: Feed, path: Path) -> None:
        try:
            source = JsonRows(read_bytes(path)) if path.suffix.lower() == ".json" else path
            receipt = self._accept(feed, source)
            problems = [f"Row {b.row}, column {b.column}: {b.problem}" for b in receipt.bad_rows]
            problems += receipt.warnings
            failed = receipt.rejected and not receipt.stored + receipt.repeated
        except InputError as error:
            problems, failed = [str(error)], True
        target = path.parent / ("failed" if failed else "done") / path.name
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            target = target.with_name(f"{time.time_ns()}-{path.name}")
        if problems:
            report = target.with_name(f"{target.name}.problems.txt")
            report.write_text("\n".join(problems) + "\n", "utf-8", "replace")
            _log.warning("%s has problems. They are listed in %s", path, report)
        path.replace(target)
