"""From `[tariff]` to a Tariff, checked against the scenario's times."""

from dataclasses import replace

import numpy as np

from droopline.io.scenario.document import ScenarioDocument, TariffKeys
from droopline.io.scenario.price_file import PRICES, SCALE_KEYS, read_price_file
from droopline.io.scenario.price_periods import demand_charge, refusal, written_price
from droopline.io.scenario.price_units import MAX_CREDIBLE, incredible_size
from droopline.io.tables.files import read_source
from droopline.model.tariff import ListedPrice, Price, PriceWithFee, Tariff, WeeklyPrice
from droopline.series import Series
from droopline.times import DAY_S, STEP_S, iso

_OF_FILE = {"columns", "timezone", "date_order", "time_label"}


def read_tariff(document: ScenarioDocument) -> Tariff | None:
    """The scenario's tariff, if it has one. Raises InputError."""
    if (keys := document.tariff) is None:
        return None
    listed, zone = dict[str, ListedPrice](), document.top.timezone
    if keys.file is not None:
        source = replace(read_source(document.beside(keys.file)), warnings=document.warnings)
        listed = read_price_file(source, keys, zone)
    for key in [] if keys.file else sorted(keys.model_fields_set & _OF_FILE):
        fault = "this key describes a file of prices, and there is none"
        raise refusal(f"tariff.{key}", fault, "Remove it; periods follow the scenario's timezone")
    if "import_price" not in listed and keys.import_price is None:
        cure = "Add it under [tariff], or as a column of the file that tariff.file names"
        raise refusal("tariff.import_price", "this key is missing", cure)
    if keys.file and "export_price" not in listed and keys.export_price is None:
        document.source.warn("there is no export_price, so export earns 0")
    bought, sold = (_price(document, keys, name, listed.get(name)) for name in PRICES)
    charge = keys.demand_charge
    return Tariff(bought, sold, None if charge is None else demand_charge(charge, zone))


def _price(document: ScenarioDocument, keys: TariffKeys, name: str, price: Price | None) -> Price:
    """The price from the file or else from its key, with its fee."""
    fee_key, scale_key = name.replace("price", "fee"), SCALE_KEYS[name]
    given, fee, scale = (getattr(keys, key) for key in (name, fee_key, scale_key))
    if price and given is not None:
        cure = f"Keep one; or to add this to the file's price, rename it {fee_key}"
        raise refusal(f"tariff.{name}", f"{keys.file} gives it too", cure)
    if not price and scale not in (None, 1):
        fault, cure = f"no file gives the {name}", "Remove it, or name that column in columns"
        raise refusal(f"tariff.{scale_key}", fault, cure)

    def written(key: str, value: object) -> Price:
        found = written_price(value, f"tariff.{key}", document.top.timezone)
        prices = found.by_minute if isinstance(found, WeeklyPrice) else np.array([found.price])
        if scale != 1 and np.abs(prices).mean() > MAX_CREDIBLE:
            document.source.warn(
                f"{key} {incredible_size(prices)}. Write 30 cents as 0.30, or set "
                f"{scale_key} = 1 if it is right"
            )
        return found

    price = price or written(name, 0 if given is None else given)
    return price if fee is None else PriceWithFee(price, written(fee_key, fee))


def check_tariff(document: ScenarioDocument, tariff: Tariff, data: Series, start_s: float) -> None:
    """Refuse prices that miss the start. Warn of those that end early, or that favour export."""
    (first_s, last_s), zone = tariff.known_s, document.top.timezone
    if not first_s <= start_s < last_s:
        fault = (
            f"the prices run from {iso(first_s, zone)} to {iso(last_s, zone)}, "
            f"and the scenario starts at {iso(start_s, zone)}"
        )
        document.refuse("tariff.file", fault, "Change start, or supply those prices")
        return
    if last_s < data.end_s:
        document.source.warn(
            f"the prices end at {iso(last_s, zone)}, before the meter data do. "
            "A study must end by then; plans and live runs repeat the last day of prices"
        )
    end_s = last_s if np.isfinite(last_s) else max(data.end_s, start_s + 7 * DAY_S)
    edges_s = np.arange(start_s, max(end_s, start_s + STEP_S) + 1, STEP_S)
    more = tariff.export_price.mean(edges_s) - tariff.import_price.mean(edges_s) > 1e-6
    if more.any():
        document.source.warn(
            "export pays more than import costs, first at "
            f"{iso(edges_s[np.argmax(more)], zone)}. Bills are exact, but at such times "
            "opf-pc-owner may miss the cheapest plan, and opf-feedback is the method to use"
        )
