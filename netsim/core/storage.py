"""Save a tree of dataclasses as JSON and arrays, with a format version and no pickle.

The classes' annotations drive the loading, so a file never names code to run. Fields may hold
scalars, enums, paths, arrays, CSR matrices, `Settings`, dataclasses, named tuples, `X | None`,
`tuple[X, ...]`, `list[X]` and `dict[str, X]`. A field added later needs a default, so that older
files still open.
"""

import dataclasses
import json
import tokenize
import types
import typing
import zipfile
import zlib
from enum import Enum
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from pydantic import BaseModel
from scipy import sparse

from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_file

Stored = TypeVar("Stored")
_INDEX = "index.json"
# What zipfile, zlib, json and numpy raise for bytes that are not what they should be.
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
)


def save(value: object, path: AnyPath, *, kind: str, version: int) -> None:
    """Write one zip file that holds `index.json` and a `.npy` file for each array."""
    with (
        whole_file(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        index = {"kind": kind, "format_version": version, "value": _encode(value, kind, archive)}
        archive.writestr(_INDEX, json.dumps(index))


def load(cls: type[Stored], path: AnyPath, *, kind: str, version: int) -> Stored:
    """Read what `save` wrote, refusing a newer, damaged or different kind of file."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["kind"] != kind:
                raise InputError(f"{path} holds a {index['kind']}, not a {kind}.")
            if index["format_version"] > version:
                raise InputError(
                    f"{path} has format version {index['format_version']}, and this netsim reads "
                    f"up to {version}. Upgrade netsim."
                )
            return cast(Stored, _decode(cls, index["value"], archive))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path of the {kind}.") from None
    except _DAMAGE:
        raise InputError(
            f"{path} is damaged, or is not a netsim {kind}. Restore it or make it again."
        ) from None


def _encode(value: Any, name: str, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return {"$texts": value.tolist()}
        with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
            np.lib.format.write_array(file, value, allow_pickle=False)
        return {"$array": f"{name}.npy"}
    if sparse.issparse(value):
        rows = value.tocsr()
        parts = _encode([rows.data, rows.indices, rows.indptr], name, archive)
        return {"$csr": parts, "shape": [int(size) for size in rows.shape]}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _encode(item, f"{name}/{key}", archive) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, f"{name}/{i}", archive) for i, item in enumerate(value)]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Path):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _decode(hint: Any, data: Any, archive: zipfile.ZipFile) -> Any:
    if data is None:
        return None
    if isinstance(data, dict):
        if "$texts" in data:
            return np.array(data["$texts"], object)
        if "$array" in data:
            with archive.open(data["$array"]) as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        if "$csr" in data:
            return sparse.csr_array(_decode(tuple[Any, ...], data["$csr"], archive), data["shape"])
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return _decode(arguments[0], data, archive)
    if origin in (tuple, list):
        return origin(_decode(arguments[0], item, archive) for item in data)
    if origin is dict:
        return {key: _decode(arguments[1], item, archive) for key, item in data.items()}
    if dataclasses.is_dataclass(hint) or hasattr(hint, "_fields"):
        hints = typing.get_type_hints(hint)
        fields = {key: _decode(hints[key], item, archive) for key, item in data.items()}
        return cast(Any, hint)(**fields)
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        return hint.model_validate(data)
    if isinstance(hint, type) and issubclass(hint, Enum | Path):
        return hint(data)
    if isinstance(data, dict):
        return _decode(dict[str, Any], data, archive)
    return _decode(list[Any], data, archive) if isinstance(data, list) else data
