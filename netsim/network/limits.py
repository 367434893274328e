"""How large a map may be: far beyond a metropolis, and short of what exhausts a machine."""

import lzma
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netsim.core.errors import InputError
from netsim.tables.sources import PACKERS

MAX_LINKS = 5_000_000
MAX_TURNS = 30_000_000
MAX_ROAD_POINTS = 30_000_000
"""Of the ways of an OSM file that are kept."""
MAX_OSM_BYTES = 4 * 2**30
"""Of an OSM file once unpacked. It is read as a stream."""
MAX_TEXT_BYTES = 2**29
"""Of a download, or a GraphML or TNTP file once unpacked. It is held in memory."""
MAX_DOWNLOAD_KM2 = 20_000
MAX_EXPANSION = 100
"""Real maps unpack to 3 to 20 times their size."""

_ALWAYS_ALLOWED_BYTES = 2**24


def check_size(path: Path, size: int, limit: int) -> None:
    """Refuse a file that unpacks to `size` bytes, if that is too much for any map or for it."""
    if size > limit:
        raise InputError(
            f"{path} holds more than {limit / 2**20:,.0f} MB, the limit for this kind of map. "
            "Cut out the area that you need."
        )
    if size > max(MAX_EXPANSION * path.stat().st_size, _ALWAYS_ALLOWED_BYTES):
        raise InputError(
            f"{path} unpacks to over {MAX_EXPANSION} times its size, which no real map does. "
            "If you trust it, unpack it yourself."
        )


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Path]:
    """Yield the file itself, or its contents if it is compressed, whatever its name says."""
    check_size(path, path.stat().st_size, limit)
    with path.open("rb") as file:
        start = file.read(8)
    unpack = next((kind.open for magic, kind in PACKERS.items() if start.startswith(magic)), None)
    if unpack is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "map"
        try:
            with unpack(path) as packed, plain.open("wb") as out:
                while block := packed.read(2**20):
                    check_size(path, out.tell() + len(block), limit)
                    out.write(block)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"Cannot unpack {path}: {error}. Fetch or pack it again.") from None
        yield plain
