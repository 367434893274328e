"""Read a TOML file into typed settings, or say exactly which key is wrong."""

import codecs
import difflib
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from netsim.core.errors import InputError

Parsed = TypeVar("Parsed", bound=BaseModel)


def read_settings(cls: type[Parsed], path: Path, *, version: int) -> Parsed:
    """The file's settings, with their paths made relative to it.

    A file may state the `format_version` that it was written for; a newer one is refused.
    """
    try:
        values = tomllib.loads(_decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, and write paths "
            "with / in place of \\."
        ) from None
    stated = values.pop("format_version", version)
    if not isinstance(stated, int) or stated > version:
        raise InputError(
            f"{path} has format_version {stated!r}, and this netsim reads up to {version}. "
            "Upgrade netsim."
        )
    return parse_settings(cls, values, origin=str(path), folder=path.parent)


def parse_settings(
    cls: type[Parsed], values: Mapping[str, Any], *, origin: str, folder: Path = Path()
) -> Parsed:
    """Check the values, reporting every wrong key in one message that starts with `origin`."""
    try:
        return cls.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(_explain(cls, problem) for problem in error.errors())
        raise InputError(f"{origin}: {' '.join(problems)}") from None


def _decode(content: bytes) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if utf16 else "utf-8-sig")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _explain(cls: type[BaseModel], problem: Mapping[str, Any]) -> str:
    # Pydantic names the branch of a union among the keys, as in `function-after[...]`.
    place = [part for part in problem["loc"] if "[" not in str(part)]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
    if problem["type"] == "missing":
        return f"`{key}` is missing. Add it."
    if problem["type"] != "extra_forbidden":
        reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
        return f"`{key}`: {reason}." if key else f"{reason}."
    sections = [cls]
    for part in place[:-1]:
        fields = [s.model_fields[part] for s in sections if part in s.model_fields]
        sections = [m for field in fields for m in sections_in(field.annotation)] or sections
    known = sorted({field.alias or k for s in sections for k, field in s.model_fields.items()})
    if close := difflib.get_close_matches(place[-1].lower(), known, n=1):
        return f"Unknown key `{key}`. Did you mean `{close[0]}`?"
    return f"Unknown key `{key}`. The keys there are {', '.join(known)}."


def sections_in(hint: Any) -> Iterator[type[BaseModel]]:
    """The sections that a field of this type may hold."""
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        yield hint
    for argument in typing.get_args(hint):
        yield from sections_in(argument)
