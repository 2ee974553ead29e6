"""Units of voltage and of time, in the spellings that files use."""

import re
import unicodedata
from functools import lru_cache

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_SECOND = r"s|se[ckg]s?|se[ckg][ou]nd(?:s|e|es|en|er|i|o|os|y)?|сек\w*|秒"
_SECONDS = {
    _SECOND: 1.0,
    rf"(?:m|mill?i|милли|м|毫|ミリ)(?:{_SECOND})|millis|мс": 1e-3,
    rf"(?:u|μ|mi[ck]ro|микро|мк|微|マイクロ)(?:{_SECOND})|micros|мкс": 1e-6,
    rf"(?:n|nano)(?:{_SECOND})|nanos": 1e-9,
    r"mins?|minut(?:e|es|en|i|o|os)|мин": 60.0,
    r"hours?|hrs|stunden": 3600.0,
}


def _plain(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).strip(" '\"()[]").casefold().replace(" ", "")


@lru_cache(1024)
def millivolts_per(unit: str) -> float | None:
    """The size of `unit` in mV, or None if it is no voltage."""
    text = _plain(unit).replace("μ", "u")
    # The replacements undo a µ that was written as UTF-8 and read in another encoding.
    text = {"мкв": "uv", "мв": "mv", "微伏": "uv", "毫伏": "mv"}.get(text, text.replace("â", "").replace("î1⁄4", "u"))
    for word, letter in (("milli", "m"), ("micro", "u"), ("mikro", "u"), ("nano", "n")):
        text = text.replace(word, letter)
    return _MILLIVOLTS.get(re.sub(r"volts?$", "v", text))


@lru_cache(1024)
def seconds_per(unit: str) -> float | None:
    """The size of `unit` in seconds, or None if it is no unit of time."""
    text = re.sub(r"[-_.]", "", _plain(unit))
    return next((size for spellings, size in _SECONDS.items() if re.fullmatch(spellings, text)), None)


def is_counts(unit: str) -> bool:
    return bool(re.fullmatch(r"(?i)(adc[ _]?)?(counts?|units?|values?)|adc|adu|lsb|raw|bits?|a\.?u\.?|no_units", unit))
