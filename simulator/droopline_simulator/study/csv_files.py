"""A study's tables as CSV files. They are spelt as `csv_text` would, but a column at a time."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from droopline.arrays import Floats
from droopline.io.tables import csv_text

_DECIMALS = 6
_POSITIONAL = 1e-4, 1e10  # Between these, neither Python nor Arrow writes an exponent.


def write_table(path: Path, parts: Iterable[pd.DataFrame], iso: Callable[[float], str]) -> None:
    """Write these rows, holding one part at a time. `iso` spells the seconds in `time`."""
    with path.open("wb") as file:
        for part in parts:
            if not file.tell():
                file.write(csv_text(list(part.columns), []).encode())
            if len(part):
                cells = [_cells(part[name], iso if name == "time" else _text) for name in part]
                cells[-1] = pc.binary_join_element_wise(cells[-1], "", "\n")
                rows = pc.binary_join_element_wise(*cells, ",")
                file.write(
                    pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "")[
                        0
                    ].as_buffer()
                )


def _cells(column: "pd.Series[float]", spell: Callable[[float], str]) -> pa.Array:
    """Each distinct value is spelt once."""
    if spell is _text and column.dtype.kind == "f":
        # As integers, NaN equals itself and -0.0 differs from 0.0.
        codes, bits = pd.factorize(column.to_numpy(float).round(_DECIMALS).view(np.int64))
        return _numbers(bits.view(float)).take(codes)
    codes, values = pd.factorize(column)
    return pa.array(list(map(spell, values.tolist()))).take(codes)


def _text(value: object) -> str:
    return csv_text([], [[value, ""]])[1:-2]


def _numbers(values: Floats) -> pa.Array:
    """As `repr`, and blank for NaN."""
    size = np.abs(values)
    differs = (values == values.round()) | ~((size >= _POSITIONAL[0]) & (size < _POSITIONAL[1]))
    ours = ["" if math.isnan(value) else repr(value) for value in values[differs].tolist()]
    arrows = pa.array(values).cast(pa.string())
    return pc.replace_with_mask(arrows, differs, pa.array(ours, pa.string()))
