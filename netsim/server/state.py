"""The folder in which a service keeps what must outlast it: the database and the token."""

import os
import secrets
from pathlib import Path

from netsim.core.errors import InputError
from netsim.core.files import whole_file
from netsim.server.feeds.store import Store

DATABASE_FILE, TOKEN_FILE, TOKEN_VARIABLE = "feeds.sqlite", "token", "NETSIM_TOKEN"
_SHORTEST_TOKEN = 16


def open_store(folder: Path) -> Store:
    """A new folder is private to its owner, since probes show where people drove."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Name a folder.") from None
    return Store(folder / DATABASE_FILE)


def find_token(folder: Path) -> tuple[str, str]:
    """The token that writes need, and where it stands. One is made if there is none."""
    token, place = os.environ.get(TOKEN_VARIABLE), TOKEN_VARIABLE
    if token is None:
        place = str(path := folder / TOKEN_FILE)
        if not path.exists():
            with whole_file(path) as draft:
                draft.touch(0o600)
                draft.write_text(secrets.token_urlsafe(32) + "\n", "ascii")
        try:
            token = path.read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"The token in {place} must be {_SHORTEST_TOKEN} or more ASCII characters."
        )
    return token.strip(), place
