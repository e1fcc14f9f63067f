"""The law's fields for many steps and batteries at once."""

import math
from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Complexes, Flags, Floats
from droopline.law import GAIN_FIELDS, Gains


class GainTable:
    """Each field of `Gains` is an attribute of the same name, (steps, batteries).

    The given columns are broadcast together, and any other has the field's default. NaN stands
    for an absent value. `given` keeps each as small as it came, so a constant costs no memory.
    """

    def __init__(self, **given: ArrayLike) -> None:
        if unknown := given.keys() - GAIN_FIELDS.keys():
            raise TypeError(f"the law has no field {', '.join(sorted(unknown))}")
        self.shape = np.broadcast_shapes(*map(np.shape, given.values()))
        self.given: dict[str, Floats] = {
            name: np.array(given.get(name, field.default), dtype=float, ndmin=len(self.shape))
            for name, field in GAIN_FIELDS.items()
        }

    @property
    def columns(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in GAIN_FIELDS}

    @classmethod
    def at(cls, power_kva: Complexes) -> Self:
        """Set-points with no droop."""
        return cls(p0_kw=power_kva.real, q0_kvar=power_kva.imag)

    @classmethod
    def joined(cls, tables: Sequence["GainTable"]) -> Self:
        """The tables' steps, one after another."""
        columns: dict[str, Floats] = {}
        for name in GAIN_FIELDS:
            first, *others = (table.given[name] for table in tables)
            if len(first) == 1 and all(np.array_equal(first, each, True) for each in others):
                columns[name] = first
            else:
                columns[name] = np.vstack([getattr(table, name) for table in tables])
        return cls(**columns).spread((sum(table.shape[0] for table in tables), tables[0].shape[1]))

    def spread(self, shape: tuple[int, ...]) -> Self:
        """The same gains, broadcast to at least this shape."""
        table = copy(self)
        table.shape = np.broadcast_shapes(self.shape, shape)
        table.given = {name: np.atleast_2d(column) for name, column in self.given.items()}
        return table

    def step(self, index: int) -> list[Gains]:
        """Every battery's gains in one step."""
        given: list[dict[str, float]] = [{} for _ in range(self.shape[1])]
        for name, column in self.columns.items():
            for fields, value in zip(given, column[index].tolist(), strict=True):
                if not math.isnan(value):
                    fields[name] = value
        return [Gains(**fields) for fields in given]

    @property
    def has_offset(self) -> Flags:
        """Where a set-point, a meter band or a corridor gives power with the droop at rest."""
        has_band = ~np.isnan(self.meter_low_kw) | ~np.isnan(self.meter_high_kw)
        has_band |= ~np.isnan(self.floor_kwh) | ~np.isnan(self.ceiling_kwh)
        return np.asarray(has_band | (self.p0_kw != 0) | (self.q0_kvar != 0))

    def scaled(self, factor: Floats) -> "GainTable":
        """With each step's alpha and beta times its factor, (steps,)."""
        return self.changed(
            alpha_kw_per_pu2=factor[:, None] * self.alpha_kw_per_pu2,
            beta_kvar_per_pu2=factor[:, None] * self.beta_kvar_per_pu2,
        )

    def where(self, kept: Flags, other: "GainTable") -> "GainTable":
        """These gains where `kept` is true, and elsewhere the other table's."""
        ours, theirs = self.columns, other.columns
        return GainTable(**{name: np.where(kept, ours[name], theirs[name]) for name in ours})

    def changed(self, **columns: ArrayLike) -> "GainTable":
        """A copy with these columns replaced."""
        return GainTable(**{**self.given, **columns}).spread(self.shape)

    def __getitem__(self, steps: slice | list[int]) -> "GainTable":
        return GainTable(**{name: column[steps] for name, column in self.columns.items()})

    def __getattr__(self, name: str) -> Floats:
        if name not in GAIN_FIELDS:
            raise AttributeError(f"the law has no field {name!r}")
        column = self.given[name]
        return column if column.shape == self.shape else np.broadcast_to(column, self.shape)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *GAIN_FIELDS]
