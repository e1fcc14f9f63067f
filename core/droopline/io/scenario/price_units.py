"""The unit in a price's header, and whether a price has a credible size for one kWh."""

import re

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters.words import says, words_of
from droopline.io.vocabulary import WORDS

MAX_CREDIBLE = 5.0
_MIN_CREDIBLE = 0.002
_PER_KWH = {"wh": 1e3, "kwh": 1.0, "mwh": 1e-3, "gwh": 1e-6}
_RATIO = re.compile(r"([^\W\d_]*)[\s€$£]*/[\s_]*([^\W\d_]+)")
_MONEY = ("currency", "hundredth", "hundredth_symbol", "price", "import_price", "export_price")


def stated_scale(text: str) -> float | None:
    """The factor to money for a kWh that a header or a title states, if it states one."""
    text = _plain(text)
    per = re.search(r"[km]wh|(?<![a-z])g?wh(?![a-z])", text)
    symbol = "|".join(WORDS["hundredth_symbol"])
    as_unit = rf"(?<![a-z])({symbol})[ ./_€$]+[kmg]?wh|[(\[]({symbol})[)\]]$"
    if says(text, "hundredth") or re.search(as_unit, text):
        return (_PER_KWH[per[0]] if per else 1.0) / 100
    return _PER_KWH[per[0]] if per else None


def unknown_unit(header: str) -> str | None:
    """A ratio in this header whose money or energy is not known, such as "fils/kWh"."""
    for ratio in _RATIO.finditer(_plain(header)):
        is_money = not ratio[1] or any(words_of(ratio[1])[0] in WORDS[each] for each in _MONEY)
        if is_money != (ratio[2] in _PER_KWH):
            return ratio[0]
    return None


def incredible_size(prices: Floats) -> str:
    """In words, how these prices for a kWh are hardly credible; nothing if they are."""
    size = float(np.abs(prices).mean())
    is_credible = not size or _MIN_CREDIBLE <= size <= MAX_CREDIBLE
    return "" if is_credible else f"comes to about {size:.3g} for a kWh, which is hardly credible"


def _plain(text: str) -> str:
    return re.sub(r"[ _]per[ _]", "/", text.lower().replace("¢", " cent "))
