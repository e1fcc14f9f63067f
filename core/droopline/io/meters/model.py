"""What the readers give, and what is made of it."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters.options import MeterFile
from droopline.io.tables.files import Source
from droopline.series import Series

Role = Literal["load", "demand", "pv", "import", "export", "var_import", "var_export"]
"""What a channel measures. "load" is signed, and does not say whether PV is in it."""
Readings = tuple[Floats, Floats, Floats]
"""Starts, ends and mean powers, as in a `Channel`."""


@dataclass(frozen=True, slots=True)
class ColumnUse:
    """What a column, or its `rows` of one channel, was taken for. `role` is None if unused."""

    header: str
    position: int
    role: str | None
    reason: str
    unit: str | None = None
    cumulative: bool = False
    series: str | None = None
    rows: str | None = None


@dataclass(frozen=True, slots=True)
class TableUse:
    """How one table was read. Where that is in doubt, `columns_line` is the TOML to settle it."""

    file: str
    columns: list[ColumnUse]
    columns_line: str | None


@dataclass(frozen=True)
class ReadRequest:
    """One file to read, with what the user has said of it. `zone` is the scenario's.

    `is_pv` says that it was given as PV. A reader of tables adds to `tables`.
    """

    source: Source
    keys: MeterFile
    zone: tzinfo
    is_pv: bool = False
    tables: list[TableUse] = field(default_factory=list)

    @property
    def own_name(self) -> str:
        """The name of a series that the file does not name."""
        return self.source.file.replace("\\", "/").rpartition("/")[2].partition(".")[0]


@dataclass(frozen=True, eq=False)
class Channel:
    """Mean power in kW or kvar between POSIX times, (readings,); NaN where there is none.

    Channels of one series and role add up. Those with the same `name` are parts of one, as from
    monthly files. A `tariff` register is silent while another one counts, which is no gap.
    `alias` is a further name for the series: its column's whole header. `zone` is that of the
    clock by which the file was read. Of two readings for one time, that with the higher
    `revision`, (readings,), stands. With `zero_if_missing`, a time with no reading is no gap.
    """

    series: str
    name: str
    role: Role
    start_s: Floats
    end_s: Floats
    power: Floats
    tariff: bool = False
    alias: str = ""
    zone: tzinfo | None = None
    revision: Floats | None = None
    zero_if_missing: bool = False


@dataclass(frozen=True, eq=False)
class Meter:
    """One series on an even grid, with a value in every slot of each role: (slots,).

    `gaps` are the spans that were too long to fill, where the values are only stand-ins.
    The two energies are those of the readings themselves, without what was filled.
    """

    name: str
    file: str
    zone: tzinfo
    start_s: float
    step_s: float
    power: dict[Role, Floats]
    import_kwh: float
    export_kwh: float
    filled_s: float = 0.0
    gaps: list[tuple[float, float]] = field(default_factory=list)
    alias: str = ""

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * len(next(iter(self.power.values())))

    def missing_s(self, first_s: float, last_s: float) -> list[tuple[float, float]]:
        """The spans between these times that have no readings."""
        spans_s = [(first_s, self.start_s), *self.gaps, (self.end_s, last_s)]
        within_s = ((float(max(a, first_s)), float(min(b, last_s))) for a, b in spans_s)
        return [(a, b) for a, b in within_s if a < b]

    @property
    def is_net(self) -> bool:
        """Whether the load is that at the connection, with any PV already taken off."""
        return "import" in self.power or "export" in self.power

    @property
    def pv_kw(self) -> Floats | None:
        return self.power.get("pv")

    @property
    def net_kw(self) -> Floats:
        """Demand less any PV that this meter knows of."""
        power, zero = self.power, np.zeros_like(next(iter(self.power.values())))
        own = power.get("demand", power.get("load"))
        if own is not None and ("pv" in power or not self.is_net):
            return own - power.get("pv", zero)
        if self.is_net:
            return power.get("import", zero if own is None else own) - power.get("export", zero)
        return -power.get("pv", zero)

    @property
    def generation_kw(self) -> Floats:
        """What the series means when it is given as `pv`."""
        return self.power.get("pv", self.power.get("export", self.net_kw))

    @property
    def kvar(self) -> Floats | None:
        absorbed, injected = self.power.get("var_import"), self.power.get("var_export")
        if injected is None:
            return absorbed
        return -injected if absorbed is None else absorbed - injected

    def on(self, edges_s: Floats, values: Floats) -> Floats:
        """One of this meter's arrays on a grid at least as fine. Its ends hold outside it."""
        if (edges_s[0], edges_s[-1], len(edges_s) - 1) == (self.start_s, self.end_s, len(values)):
            return values
        return Series(self.start_s, self.step_s, values[:, None]).mean(edges_s)[:, 0]
