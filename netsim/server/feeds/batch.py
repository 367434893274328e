"""A table of one feed, sorted into records to store and rows to send back."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Texts
from netsim.tables.table import Table

_ROWS_NAMED = 100


@dataclass(frozen=True)
class BadRow:
    row: int
    """As a spreadsheet numbers it, the header included. JSON's first object is 1."""
    column: str
    problem: str


@dataclass
class Batch:
    table: Table
    records: pd.DataFrame
    """A row for each of the table's, in the store's columns."""
    good: Bools = field(init=False)
    bad_rows: list[BadRow] = field(init=False, default_factory=list)
    """The first hundred for each problem."""

    def __post_init__(self) -> None:
        self.good = np.ones(len(self.table), np.bool_)

    def reject(self, bad: Bools, column: str, problem: str | Texts) -> None:
        """Leave rows out, each for the first problem found. `problem` may be one for each row."""
        rows = np.flatnonzero(bad & self.good)
        self.good[rows] = False
        named = rows[:_ROWS_NAMED]
        problems = [problem] * len(named) if isinstance(problem, str) else problem[named]
        header = self.table.origins[0].headers.get(column, column)
        for line, text in zip(self.table.locate(named)[1].tolist(), problems, strict=True):
            self.bad_rows.append(BadRow(line, header, text))

    @property
    def kept(self) -> pd.DataFrame:
        return self.records[self.good]
