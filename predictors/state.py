"""An object's attributes as named arrays, so that it can be saved without pickle."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

State: TypeAlias = dict[str, NDArray[Any]]


class StateError(TypeError):
    """A predictor holds something that is not made of arrays."""


def pack(attributes: Mapping[str, Any], prefix: str = "") -> State:
    """Arrays, numbers, texts, tuples of those and dataclasses, under dotted names."""
    state: State = {}
    for name, value in attributes.items():
        if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            state |= pack(fields, f"{prefix}{name}.")
        elif _is_plain(value):
            state[prefix + name] = np.asarray(value)
        else:
            raise StateError(
                f"{prefix}{name} is a {type(value).__name__}, which is not made of arrays. "
                "Override state() and restore() to save it."
            )
    return state


def unpack(cls: type, state: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """Undo `pack`. The annotations of `cls` name its dataclasses, so a state never names code."""
    hints = typing.get_type_hints(cls)
    attributes: dict[str, Any] = {}
    parts: dict[str, State] = {}
    for key, value in state.items():
        name, _, inner = key.partition(".")
        if inner:
            parts.setdefault(name, {})[inner] = value
        elif typing.get_origin(hints.get(name)) is tuple:
            attributes[name] = tuple(value.tolist())
        else:
            attributes[name] = value.item() if value.ndim == 0 else value.copy()
    return attributes | {
        name: hints[name](**unpack(hints[name], part)) for name, part in parts.items()
    }


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, int | float | str) for item in value)
    if isinstance(value, np.ndarray):
        return bool(value.dtype != object)
    return isinstance(value, int | float | str | np.generic)
