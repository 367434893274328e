"""Write a table in the format that its file name asks for."""

from pathlib import Path

import pandas as pd

from netsim.core.files import AnyPath, whole_file


def write_table(frame: pd.DataFrame, path: AnyPath) -> None:
    """Write CSV or Parquet, by extension, whole or not at all."""
    with whole_file(path) as draft:
        if Path(path).suffix == ".parquet":
            frame.to_parquet(draft, index=False)
        else:
            frame.to_csv(draft, index=False)
