"""The keys of `[tariff]`."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from droopline.io.meters.column_keys import ColumnRows, TimeColumns
from droopline.io.meters.options import DateOrder, MeterKeys, TimeLabel, Zone

_Scale = Annotated[float, Field(ge=-1e6, le=1e6)]


class PriceColumns(TimeColumns):
    """Once a column of prices is named, no other is guessed."""

    import_price: ColumnRows | None = None
    export_price: ColumnRows | None = None


class TariffKeys(BaseModel):
    """`[tariff]`. A price, fee or charge is a number or periods, which `price_periods` checks.

    The keys after `file` describe it.
    """

    model_config = MeterKeys.model_config

    import_price: Any = None
    export_price: Any = None
    import_fee: Any = None
    export_fee: Any = None
    demand_charge: Any = None
    file: str | None = None
    columns: PriceColumns | None = None
    import_scale: _Scale | None = None
    export_scale: _Scale | None = None
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    time_label: TimeLabel | None = None
