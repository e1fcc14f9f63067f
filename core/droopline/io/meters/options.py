"""What the user can say about a meter file that does not say it itself."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, BeforeValidator, Field, PlainValidator

from droopline.errors import suggest
from droopline.io.meters.column_keys import ColumnKeys
from droopline.io.vocabulary import ZONE_HOURS

DateOrder = Literal["dmy", "mdy"]
TimeLabel = Literal["start", "end"]


def zone_named(name: object) -> tzinfo:
    """The zone for an IANA name or an offset such as +10:00. Raises ValueError."""
    if isinstance(name, tzinfo):
        return name
    text = str(name).strip()
    if offset := re.fullmatch(r"(?:UTC)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", text):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        cure = suggest(text, ["UTC", "+10:00", *sorted(available_timezones())])
        if text.lower() in ZONE_HOURS:
            offsets = " or ".join(repr(offset_text(each)) for each in ZONE_HOURS[text.lower()])
            cure = f"Write {offsets}, or for daylight saving a place, like 'Australia/Sydney'"
        raise ValueError(f"there is no time zone {text!r}. {cure}") from None


def offset_text(hours: float) -> str:
    """Such as +09:30."""
    return f"{int(hours):+03}:{abs(hours) % 1 * 60:02.0f}"


def _spelled(unit: Any) -> Any:
    spellings = {known.lower(): known for known in ("W", "kW", "Wh", "kWh")}
    return spellings.get(str(unit).lower(), unit)


Zone = Annotated[tzinfo, PlainValidator(zone_named)]
_Unit = Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"], BeforeValidator(_spelled)]


class MeterKeys(BaseModel):
    """The keys that may stand in `[customers]`, for all its files, or beside one file."""

    model_config = ColumnKeys.model_config

    columns: ColumnKeys | None = None
    unit: _Unit | None = None
    time_label: TimeLabel | None = None
    date_order: DateOrder | None = None
    cumulative: bool | None = None
    max_gap_minutes: Annotated[float, Field(ge=0, le=44640)] = 120
    max_kw: Annotated[float, Field(gt=0)] | None = None


class MeterFile(MeterKeys):
    """A meter file, or a pattern for several. `timezone` overrules that of its format."""

    file: str
    name: str | None = None
    timezone: Zone | None = None
