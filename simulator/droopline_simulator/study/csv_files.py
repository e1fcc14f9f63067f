"""A study's tables as CSV files. They are spelt as `csv_text` would, but a column at a time."""

import math
from collections.abc import Callable, Iterable
from itertools import groupby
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
                file.write(_lines(cells, len(part)))


def _lines(columns: list[pa.Array | str], rows: int) -> pa.Buffer:
    """Most columns of gains never change, so neighbours like that are joined only once."""
    pieces: list[pa.Array | str] = []
    for is_same, run in groupby(columns, lambda column: isinstance(column, str)):
        neighbours = list(run)
        pieces += [",".join(neighbours)] if is_same else neighbours
    pieces[-1] = pc.binary_join_element_wise(pieces[-1], pa.repeat("\n", rows), "")
    lines = pa.ListArray.from_arrays([0, rows], pc.binary_join_element_wise(*pieces, ","))
    return pc.binary_join(lines, "")[0].as_buffer()


def _cells(column: "pd.Series[float]", spell: Callable[[float], str]) -> pa.Array | str:
    """Each distinct value is spelt once. A column that has only one comes back as that text."""
    if spell is _text and column.dtype.kind == "f":
        # As integers, NaN equals itself and -0.0 differs from 0.0.
        bits = column.to_numpy(float).round(_DECIMALS).view(np.int64)
        codes, distinct = pd.factorize(bits[:1] if (bits == bits[0]).all() else bits)
        texts = _numbers(distinct.view(float))
    else:
        codes, values = pd.factorize(column)
        texts = pa.array(list(map(spell, values.tolist())))
    return texts[0].as_py() if len(texts) == 1 else texts.take(codes)


def _text(value: object) -> str:
    return csv_text([], [[value, ""]])[1:-2]


def _numbers(values: Floats) -> pa.Array:
    """As `repr`, and blank for NaN."""
    size = np.abs(values)
    differs = (values == values.round()) | ~((size >= _POSITIONAL[0]) & (size < _POSITIONAL[1]))
    ours = ["" if math.isnan(value) else repr(value) for value in values[differs].tolist()]
    arrows = pa.array(values).cast(pa.string())
    return pc.replace_with_mask(arrows, differs, pa.array(ours, pa.string()))
