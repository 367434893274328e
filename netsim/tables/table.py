"""The columns that a caller asks of a table, and the table that it gets."""

from dataclasses import dataclass
from typing import Any, Literal

from netsim.core.errors import InputError


@dataclass(frozen=True)
class Column:
    """A column by netsim's name, with the other names that files give it."""

    name: str
    kind: Literal["text", "number", "time", "flag"]
    aliases: tuple[str, ...] = ()
    required: bool = True


@dataclass(frozen=True)
class Table:
    name: str
    rows: int
    columns: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return self.rows

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.name}, row {row + 2}, column {column}: {problem}")
