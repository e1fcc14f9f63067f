"""MATLAB's operators, functions and indexing, on arrays that have two axes and never change."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.arrays import Indices
from droopline.io.networks.matlab.tokens import MatlabError

Matrix = NDArray[Any]
Subscript = Matrix | None  # None is the colon.
MAX_CELLS = 5_000_000
EMPTY: Matrix = np.zeros((0, 0))

_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def matrix(value: object) -> Matrix:
    """The value, if it is numbers."""
    if not isinstance(value, np.ndarray):
        raise MatlabError("text, a cell array or a struct stands where numbers are needed")
    return value


def within_limit(*sizes: float) -> tuple[int, ...]:
    """A shape that may be allocated."""
    if not math.prod(max(size, 1) for size in sizes) <= MAX_CELLS:
        raise MatlabError(f"it makes a table past the limit of {MAX_CELLS:,} cells")
    return tuple(max(int(size), 0) for size in sizes)


def operate(mark: str, left: Matrix, right: Matrix) -> Matrix:
    left, right = left.astype(float), right.astype(float)
    if mark == "*" and left.size != 1 != right.size:
        within_limit(*left.shape, right.shape[1])
        return np.asarray(left @ right)
    if (mark in ("/", "^") and right.size != 1) or (mark == "^" and left.size != 1):
        raise MatlabError(f"{mark} of whole matrices is not read, though .{mark} is")
    return _by_cell(_OPERATORS[mark.lstrip(".")], left, right)


def steps(first: float, step: float, last: float) -> Matrix:
    """first:step:last."""
    (count,) = within_limit(max((last - first) / step + 1 + 1e-10, 0) if step else 0)
    return first + step * np.arange(count, dtype=float)[None]


def joined(rows: Sequence[tuple[int, Sequence[Matrix]]]) -> Matrix:
    """The table of these rows, each of which comes with its line in the file."""
    within_limit(sum(cell.size for _, cells in rows for cell in cells))
    kept = [(line, [cell for cell in cells if cell.size]) for line, cells in rows]
    blocks = [(line, np.concatenate(cells, axis=1)) for line, cells in kept if cells]
    widths = Counter(block.shape[1] for _, block in blocks).most_common(1)
    for line, block in blocks:
        if (width := block.shape[1]) != widths[0][0]:
            raise MatlabError(f"this row has {width} cells, and others have {widths[0][0]}", line)
    return np.concatenate([block for _, block in blocks]) if blocks else EMPTY


def part(table: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """table(subscripts)."""
    if len(subscripts) != 1:
        rows, columns = map(_positions, subscripts, table.shape)
        within_limit(len(rows), len(columns))
        return table[np.ix_(rows, columns)]
    (only,) = subscripts
    cells = table.ravel("F")[_positions(only, table.size)]
    if only is None:
        return cells[:, None]
    if only.dtype != bool and (table.size == 1 or 1 not in table.shape or 1 not in only.shape):
        return cells.reshape(only.shape, order="F")
    return cells[None] if len(table) == 1 or len(only) == 1 < table.shape[1] else cells[:, None]


def with_part(table: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """The table after table(subscripts) = value, grown with zeros if need be."""
    if len(subscripts) == 1:
        cells = _positions(subscripts[0], table.size)
        if len(table) <= 1 or table.shape[1] == 1:
            row = with_part(table.reshape(1, -1), [np.ones((1, 1)), cells[None] + 1], value)
            return row if len(table) <= 1 else row.T
        flat = table.flatten("F").astype(np.result_type(table, value))
        flat[cells] = value.ravel("F")
        return flat.reshape(table.shape, order="F")
    sizes = table.shape if table.size else value.shape
    rows, columns = (_positions(each, size) for each, size in zip(subscripts, sizes, strict=True))
    wanted = within_limit(len(rows), len(columns))
    if value.size != 1:
        if [n for n in wanted if n != 1] != [n for n in value.shape if n != 1]:
            raise ValueError
        value = value.reshape(wanted)
    shape = np.maximum(table.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    grown = np.zeros(within_limit(*shape.tolist()), np.result_type(table, value))
    grown[: table.shape[0], : table.shape[1]] = table
    grown[np.ix_(rows, columns)] = value
    return grown


def without_part(table: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """The table after table(subscripts) = []."""
    if len(subscripts) == 1 and 1 in table.shape:
        subscripts = [None, *subscripts] if len(table) == 1 else [*subscripts, None]
    rows, columns = subscripts
    if rows is not None and columns is not None:
        raise MatlabError("only whole rows or whole columns can be deleted")
    axis = int(columns is not None)
    return np.delete(table, _positions(subscripts[axis], table.shape[axis]), axis)


def _positions(subscript: Subscript, size: int) -> Indices:
    if subscript is None:
        return np.arange(size)
    flat = subscript.ravel("F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat == np.floor(flat))).all():
        raise MatlabError("an index is not a whole number from 1 up")
    within_limit(flat.max(initial=0))
    return flat.astype(np.intp) - 1


def _by_cell(function: Callable[..., Any], *tables: Matrix) -> Matrix:
    if len(tables) != getattr(function, "nin", len(tables)):  # numpy would write into the last.
        raise TypeError
    within_limit(*np.broadcast_shapes(*(table.shape for table in tables)))
    result = np.asarray(function(*(table.astype(float) for table in tables)))
    if np.isnan(result).any() and not any(np.isnan(table).any() for table in tables):
        raise MatlabError("its result is not a real number")
    return result


def _reduced(function: Callable[..., Any], table: Matrix, axis: Matrix | None = None) -> Matrix:
    along = int(len(table) == 1) if axis is None else int(axis.item()) - 1
    result = np.asarray(function(table, axis=along, keepdims=True))
    return result if result.dtype == bool else result.astype(float)


def _extreme(function: np.ufunc, table: Matrix, other: Matrix | None = None) -> Matrix:
    return _reduced(function.reduce, table) if other is None else _by_cell(function, table, other)


def _filled(value: float, *sizes: Matrix) -> Matrix:
    shape = [size for each in sizes for size in each.ravel()[:3].tolist()] or [1]
    rows, columns = shape * 2 if len(shape) == 1 else shape
    return np.full(within_limit(rows, columns), value)


def _size(table: Matrix, axis: Matrix | None = None) -> Matrix:
    shape = np.array([table.shape], dtype=float)
    return shape if axis is None else part(shape, [axis])


def _find(table: Matrix) -> Matrix:
    places = np.flatnonzero(table.ravel("F")) + 1.0
    return places[None] if len(table) == 1 else places[:, None]


def _repeated(table: Matrix, *counts: Matrix) -> Matrix:
    rows, columns = _filled(False, *counts).shape
    within_limit(*table.shape, rows, columns)
    return np.tile(table, (rows, columns))


_AS_IN_NUMPY = (
    "sin cos tan asin acos atan sqrt exp log log10 abs sign floor ceil hypot isinf isnan "
    "deg2rad rad2deg"
)
_FILLS = {
    "zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": math.pi, "eps": 2.0**-52,
    "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: partial(_by_cell, getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **{name: partial(_filled, value) for name, value in _FILLS.items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "mean", "any", "all")},
    "round": partial(_by_cell, lambda table: np.trunc(table + np.copysign(0.5, table))),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "size": _size,
    "find": _find,
    "repmat": _repeated,
    "numel": lambda table: np.full((1, 1), float(table.size)),
    "length": lambda table: np.full((1, 1), float(table.size and max(table.shape))),
    "isempty": lambda table: np.full((1, 1), not table.size),
    "ismember": lambda table, among: np.isin(table, among),
}
