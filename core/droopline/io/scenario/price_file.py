"""A file of prices: a time on each row, and the price of import, of export, or of both."""

import re
from datetime import tzinfo

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.errors import counted, some_names
from droopline.io.meters import row_groups, timing
from droopline.io.meters.column_keys import ColumnRows
from droopline.io.meters.columns import is_numeric
from droopline.io.meters.combining import MAX_SLOTS
from droopline.io.meters.header import timed_table
from droopline.io.meters.intervals import RowTimes
from droopline.io.meters.known_layouts import known_layout
from droopline.io.meters.options import MeterFile
from droopline.io.meters.references import column_of, conditions, reference_to
from droopline.io.meters.rows import only
from droopline.io.meters.tabular import require_times_of_day
from droopline.io.meters.words import says, unit_in
from droopline.io.scenario.document import PriceColumns, TariffKeys
from droopline.io.scenario.price_units import incredible_size, stated_scale, unknown_unit
from droopline.io.tables.files import Source, only_file
from droopline.model.tariff import MAX_PRICE, ListedPrice
from droopline.series import Series
from droopline.times import iso

SCALE_KEYS = {"import_price": "import_scale", "export_price": "export_scale"}
PRICES = tuple(SCALE_KEYS)
_SCALES = "0.001 for a MWh, or 0.01 for cents or pence"
_REPEATED_ROWS = 12  # More than the hour that a clock repeats can have.
_ERRORS_SHOWN = 20


def read_price_file(source: Source, keys: TariffKeys, zone: tzinfo) -> dict[str, ListedPrice]:
    """The file's `import_price`, `export_price` or both, for each kWh. Raises InputError."""
    reader = _PriceReader(only_file(source), keys, zone)
    named = {name: each for name in PRICES if (each := getattr(reader.told, name))}
    return {name: reader.price(name, each) for name, each in (named or reader.guessed()).items()}


class _PriceReader:
    def __init__(self, source: Source, keys: TariffKeys, zone: tzinfo) -> None:
        self.source, self.keys, self.told = source, keys, keys.columns or PriceColumns()
        of_times = {key: each for key, each in self.told.written().items() if key not in PRICES}
        table, self.title = timed_table(source, time=(*self.told.time, self.told.end or "#1")[0])
        self.known = known_layout("prices", table, self.title)
        clock = {"timezone": keys.timezone, "date_order": keys.date_order, "columns": of_times}
        file = MeterFile.model_validate({"file": source.file, **clock})
        self.times = RowTimes(table, file, zone, self.known)
        self.table, layout = self.times.table, self.times.layout
        taken = {*layout.times, layout.end_clock, layout.interval_number, layout.zone}
        taken |= layout.other_times | layout.ignored
        self.free = [at for at in range(len(table.header)) if at not in taken]
        if len(self.free) < 24:  # A row for each day is no layout of prices.
            require_times_of_day(self.times)
        if self.times.zone_doubt and not keys.timezone:
            source.warn(self.times.zone_doubt[1])

    def guessed(self) -> dict[str, ColumnRows]:
        """Each price's column. One that names neither is the price that nothing else gives."""
        table, header = self.table, self.table.header
        numeric = [at for at in self.free if self._may_be_price(at)]
        priced = self._priced(numeric)
        plain = [at for at in numeric if at not in priced and not unit_in(header[at])]
        found: dict[str, list[int]] = {}
        for name in PRICES:
            named = [at for at in numeric if says(header[at], name)]
            if own := [at for at in named if at in priced] or [at for at in named if at in plain]:
                found[name] = own
        nameless = [at for at in priced if not any(at in own for own in found.values())]
        for name in PRICES:
            own = [at for at in nameless if says(header[at], f"{name}_if_priced")]
            if own and name not in found and getattr(self.keys, name) is None:
                found[name], nameless = own, [at for at in nameless if at not in own]
        wanted = [name for name in PRICES if name not in found and getattr(self.keys, name) is None]
        if nameless and wanted and not (found and wanted == ["export_price"]):
            found[wanted[0]] = nameless
        if not found and not wanted:
            fault = "import_price and export_price are both set, so its prices would not be used"
            cure = "To add to the file's price, write import_fee in place of import_price"
            raise self.source.refusal(fault, cure)
        if not found:
            likely = (plain or numeric or self.free)[-1:]
            names = some_names(repr(header[at]) for at in self.free)
            cure = self._cure({wanted[0]: likely}) if likely else "Add one"
            raise self.source.refusal(f"no column holds prices by its header: {names}", cure)
        for name, columns in found.items():
            if len(columns) > 1:
                names = some_names((repr(header[at]) for at in columns), most=30)
                raise self.source.refusal(f"each of {names} may be the {name}", self._cure(found))
        if unused := some_names(repr(header[at]) for at in numeric if [at] not in found.values()):
            self.source.warn(f"these columns are not used: {unused}. {self._cure(found)}")
        return {name: ColumnRows(column=reference_to(table, own[0])) for name, own in found.items()}

    def _may_be_price(self, column: int) -> bool:
        """A column that is named in full may hold anything, which is then refused by its line."""
        values, bad = self.table.notation.read(self.table.cells(column))
        is_named = self.table.keys[column].startswith(PRICES)
        return bool(np.isfinite(values).any() or bad.any()) and (
            is_named or is_numeric(self.table, column)
        )

    def _priced(self, columns: list[int]) -> list[int]:
        for pattern in self.known.price_headers:
            if known := [at for at in columns if re.fullmatch(pattern, self.table.keys[at])]:
                return known
        # In "Import (kWh)" a bare unit tells of energy, and not of its price.
        marks = r"(?i)/\s*[kmg]?wh|unit.*cost|¢"
        return [
            at
            for at in columns
            if says(name := self.table.header[at], "price")
            or re.search(marks, name)
            or stated_scale(name) in (0.01, 1e-5)
        ]

    def _cure(self, found: dict[str, list[int]]) -> str:
        """The line that names the first of each price's columns, and one zone's rows of it."""
        table, stamps_s, rows = self.table, self.times.stamps.seconds, np.arange(len(self.table))
        where: dict[str, str] = {}
        max_repeats = min(_REPEATED_ROWS, len(rows) // 4)
        for at in (at for at in self.free if not is_numeric(table, at)):
            texts, index = table.labels(at)
            is_first = index[rows] == index[rows[0]]
            if np.isin(stamps_s[rows[~is_first]], stamps_s[rows[is_first]]).sum() > max_repeats:
                rows, where[reference_to(table, at)] = rows[is_first], texts[index[rows[0]]]
        first = {name: reference_to(table, own[0]) for name, own in found.items()}
        entries = {name: {"column": each, "where": where} for name, each in first.items()}
        line = self.told.line(PriceColumns.model_validate(entries).written())
        cure = f"Correct this line if need be, and set it in [tariff]: {line}"
        for name in (name for name, own in found.items() if not self._stated_scale(own[0])):
            return f"{cure}. Unless it is for a kWh, also set {SCALE_KEYS[name]} to {_SCALES}"
        return cure

    def price(self, name: str, entry: ColumnRows) -> ListedPrice:
        """One price, over the span from its first number to its last."""
        table, column = self.table, column_of(self.table, entry.column)
        rows = np.flatnonzero(row_groups.selected(table, conditions(table, entry.where)))
        prices = only(table, rows).numbers(column, np.nan, at_least=-MAX_PRICE, at_most=MAX_PRICE)
        table.check()
        if np.isnan(prices).all():
            raise self.source.refusal(f"{entry.column!r} holds no prices", "Name another column")
        kept, edges_s = self._intervals(name, column, rows, prices)
        step_s = float(np.gcd.reduce(np.diff(edges_s).astype(np.int64)))
        if np.ptp(edges_s) / step_s > MAX_SLOTS:
            raise self.source.refusal(f"it spans over {MAX_SLOTS:,} intervals", "Shorten it")
        prices = self._per_kwh(name, column, prices[kept])
        values = np.repeat(prices, (np.diff(edges_s) // step_s).astype(int))
        return ListedPrice(Series(float(edges_s[0]), step_s, values[:, None]))

    def _intervals(
        self, name: str, column: int, rows: Indices, prices: Floats
    ) -> tuple[Indices, Floats]:
        """Which of these rows' prices stand, in order of time, and the edges of their intervals."""
        table, zone, when = self.table, self.times.zone, self.times.layout.times[0]
        times_s, placeless = self.times.posix_s(rows)
        priced = np.flatnonzero(np.isfinite(prices))
        distinct_s, first = np.unique(times_s[priced], return_index=True)
        kept = priced[first]
        alike = kept[np.searchsorted(distinct_s, times_s).clip(max=len(kept) - 1)]
        clashes = np.flatnonzero((np.abs(prices - prices[alike]) > 0) & ~placeless)
        if "where = " in (choice := self._cure({name: [column]}) if len(clashes) else ""):
            raise self.source.refusal("it has several prices for each time", choice)
        is_inside = (distinct_s[0] < times_s) & (times_s < distinct_s[-1]) & ~placeless
        if count := int(np.sum((times_s < distinct_s[0]) | (times_s > distinct_s[-1]))):
            header = table.header[column]
            self.source.warn(f"{header!r} has no price in {counted(count, 'row')} at its ends")
        clock = "set timezone in [tariff] to that of the file"
        for at in priced[placeless[priced]][:_ERRORS_SHOWN]:
            fault = f"this row does not fit the clock of {zone}"
            table.refuse(rows[at], when, fault, clock.capitalize())
        for at in np.flatnonzero(is_inside & ~np.isin(times_s, distinct_s))[:_ERRORS_SHOWN]:
            cure = f"Fill it in; or if the clock skips this hour, {clock}"
            table.refuse(rows[at], column, "the cell has no price", cure)
        table.check()
        for at in clashes[:_ERRORS_SHOWN]:
            fault = f"{table.place(rows[alike[at]])} has another price for this time"
            table.refuse(rows[at], when, fault, f"Keep one; or if the hour repeats, {clock}")
        label = self.keys.time_label or self.times.label
        if label is None and timing.seems_labelled_by_end(self.times.stamps.seconds):
            label = "end"
            self.source.warn("its times are read as the ends of intervals; if not, set time_label")
        lengths_s = timing.lengths_s(distinct_s, self.source, label_is_end=label == "end")
        starts_s = distinct_s - lengths_s * (label == "end")
        ends_s = starts_s + lengths_s
        for at in np.flatnonzero(ends_s[:-1] < starts_s[1:])[:_ERRORS_SHOWN]:
            span = f"from {iso(ends_s[at], zone)} to {iso(starts_s[at + 1], zone)}"
            cure = f"Add the missing rows; or if the clock skips this hour, {clock}"
            table.refuse(rows[kept[at + 1]], "", f"there is no price {span}", cure)
        table.check()
        return kept, np.append(starts_s, ends_s[-1])

    def _stated_scale(self, column: int) -> float | None:
        is_known = any(re.fullmatch(e, self.table.keys[column]) for e in self.known.price_headers)
        texts = self.table.header[column], self.title, self.known.unit * is_known
        return next(filter(None, map(stated_scale, texts)), None)

    def _per_kwh(self, name: str, column: int, prices: Floats) -> Floats:
        key, header, warn = SCALE_KEYS[name], self.table.header[column], self.source.warn
        told, stated = getattr(self.keys, key), self._stated_scale(column) or 1.0
        scale = stated if told is None else told
        cure = f"Set {key} to what turns its numbers into money for a kWh: {_SCALES}"
        if told is None and (unit := unknown_unit(header)):
            warn(f"the unit {unit!r} in {header!r} is not understood. {cure}")
        elif told is None and stated != 1:
            warn(f"{header!r} is divided by {1 / stated:,g}, to give money for a kWh")
        if abs(told or 0) != stated and (fault := incredible_size(scale * prices)):
            warn(f"{header!r} {fault}. {cure}. If it is right, set {key} = {stated:g}")
        if told is None and name == "export_price" and np.mean(prices < 0) > 0.5:
            warn(
                f"{header!r} is mostly negative, so export costs money. If the file writes "
                f"earnings as a cost, set {key} = {-stated:g}; if not, {stated:g}"
            )
        return np.asarray(scale * prices)
