"""The lines above a table's samples: headings, and facts in any language, which are known by their values."""

import json
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import zip_longest
from typing import Any

from ..dates import moments_of
from ..lead_names import kind_of
from ..tables.roles import is_unit, names_index, names_time, split_unit
from ..units import is_counts, millivolts_per, seconds_per
from .cells import Dialect

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)"
_RATE = re.compile(
    rf"(?i)(?:sampl\w*[\s_]*(?:rate|freq)|abtast|chantillonnage|muestreo|^\W*(?:fs|sfreq|srate)\b)"
    rf"(\D{{0,40}}){_NUMBER}\s*(k)?"
)
_HERTZ = re.compile(
    rf"(?i)(?<![\d.]){_NUMBER}[\s\"\ufffd]*(k)?(?:hz|her[tc]?z|hercios|herts|sps|samples?(?:/| per )s"
    r"|ヘルツ|赫|헤르츠|гц|герц|هرتز|הרץ)"
)
_FILTER = re.compile(r"(?i)filt|pass|notch|mains|netz|band|cut|power|フィルタ|滤波|фильтр|\d\s*(-|to)\s*\d+\s*hz")
_INTERVAL = re.compile(
    rf"(?i)(?:sampl\w*[\s_]*(?:interval|period)|abtastintervall?|^\W*(?:interval|dt|delta[ _]?t)\b)\W+{_NUMBER}\s*(\w+)"
)
_PER_SAMPLE = re.compile(rf"(?i)(?<![\d.]){_NUMBER}\s*(\w+)\s*(?:/|per |pro )\s*(?:sample|point|pt)\b")
_CHANNEL_COUNT = re.compile(r"(?i)(\d{1,3}) (?:channels?|signals?|kanäle|canaux|canales)")
_PAIR = re.compile(r"[\W_]*([^,;:=\t]*?)[\"']?\s*(?::=|[,;:=\t])[\s\"']*(.*?)[\s,;\"']*")
_UNIT_KEY = re.compile(r"(?i)(channel ?|y_)?units?([ _]?(names?|labels?))?|einheit(en)?|unités?|unidad(es)?")
_CHANNEL_KEY = re.compile(r"(?i)channel ?(titles?|names?|labels?)")
_LEAD_KEY = re.compile(rf"{_CHANNEL_KEY.pattern}|leads?|ableitung|labels?|columns?")
_PERSONAL = re.compile(
    r"(?i)\b(((first|last|full|sur|vor|nach|user)[ _]?)?name|nom|nome|nombre|naam|pa[tcz]ient\w*|subject|proband|dob"
    r"|mrn|born|sex|gender|age)\b|birth|geb(urt|oor|\.)|naissance|nasci|nacimiento"
    r"|名前|氏名|姓名|生年|出生|имя|рожд"
)
_PLAIN_WORDS = re.compile(r"(?i)raw|filtered|signal|channel|kanal|value|data|voltage|amplitude|sample|chest|lead")
_MAX_LINE = 4000


def states_rate(line: str) -> bool:
    return bool(_RATE.search(line[:_MAX_LINE]) or _HERTZ.search(line[:_MAX_LINE]))


def is_known(cell: str) -> bool:
    """Whether a cell says what a column holds."""
    name, unit = split_unit(cell)
    return bool(unit or is_unit(cell) or kind_of(name) or names_time(name) or names_index(name))


def _is_personal(key: str) -> bool:
    return bool(_PERSONAL.search(key)) and not (_LEAD_KEY.fullmatch(key) or _UNIT_KEY.fullmatch(key))


def _items(value: str) -> list[str]:
    """A list of names or units. Spaces part them only where nothing else does."""
    separator = next((mark for mark in "\t;," if mark in value), r"\s+(?![IV\d]+\b)")
    return [item.strip(" \"'") for item in re.split(separator, value)]


def _is_title(heading: str) -> bool:
    """Whether a line above a single column says more than a heading would, such as whose recording it is."""
    words = split_unit(heading)[0].split()
    proper = (w for w in words if w.istitle() and len(w) > 2 and not (kind_of(w) or _PLAIN_WORDS.fullmatch(w)))
    return len(words) > 3 or (len(words) > 1 and any(proper)) or bool(re.search(r"[:=,;\t]|\d{4}", heading))


class Preamble:
    """What the lines above a table of `width` columns say. Nothing personal is taken from them.

    Attributes:
        names, units, sensors: For each column, what its headings say.
        channels, channel_units: A list of the signals elsewhere above the table. It leaves out a time column.
        unit: The unit of all signals.
    """

    def __init__(self, lines: Sequence[str], dialect: Dialect, width: int, used: int = 0) -> None:
        """The columns after the first `used` hold no numbers, and so may lack a heading."""
        self.lines = [unicodedata.normalize("NFKC", line).strip("\r\n") for line in lines if line.strip(' \t\r\n,;"')]
        self.dialect, self.width, self.used = dialect, width, used if used > 1 else width
        self.names, self.units, self.sensors = [""] * width, [""] * width, [""] * width
        heading = self._read_headings()
        pairs = (_PAIR.fullmatch(line) for line in self.lines if len(line) < 400 and line is not heading)
        self.pairs = [(pair[1], pair[2]) for pair in pairs if pair and not _is_personal(pair[1])]
        self.is_headed = all(name or unit for name, unit in zip(self.names, self.units, strict=True))
        self._read_json()
        self._read_pairs()
        self.channels, self.channel_units = self._read_channels()

    def _cells(self, line: str) -> list[str]:
        text = re.sub(r"^\s*(#|%|//)\s*(?=\w)", "", line)
        cells = self.dialect.split(text)
        if self.width == 1:
            return cells if any(cells[1:]) and self.dialect.separator else [" ".join(cells).strip()]
        if self.dialect.separator is None and len(cells) != self.width:
            cells = re.findall(r"\S+(?:\s*[(\[][^)\]]*[)\]])?", text)
            if len(cells) == self.width + 1 and names_time(cells[0]) and names_time(cells[1]):
                return cells[1:]  # a date and its time are one cell
            return cells if len(cells) == self.width else re.split(r"\s{2,}|\t", text.strip())
        return cells

    def _is_fact(self, line: str, cells: list[str]) -> bool:
        """Whether a line that has as many cells as the table is a key and its value, or a title."""
        filled = [cell for cell in cells if cell]
        if states_rate(line) and not any(names_time(cell) for cell in filled[:1]):
            return True
        if self.width == 1:
            bare = len(self.lines) > 1 and not (is_known(cells[0]) or _PLAIN_WORDS.search(cells[0]) or line.islower())
            return bare or _is_title(cells[0]) or bool(_PERSONAL.search(line))
        if len(filled) == 1:
            return bool(cells[0]) and (_is_title(cells[0]) or not is_known(cells[0]))
        if cells[0].endswith(("=", ":")) or (_PERSONAL.search(cells[0]) and not any(map(is_known, cells[1:]))):
            return True
        if len(filled) > 2 or not filled:
            return sum(bool(re.search(r"^[^(\[]*[:=]", cell)) for cell in filled) > len(filled) / 2
        key, value = filled
        if (_PERSONAL.search(key) and not is_known(value)) or (_UNIT_KEY.fullmatch(key) and is_unit(value)):
            return True
        in_a_list = sum(len([cell for cell in self._cells(other) if cell]) == 2 for other in self.lines[-5:]) > 2
        return in_a_list and not (is_known(key) or (is_known(value) and not is_unit(value)))

    def _read_headings(self) -> str | None:
        """Returns the line that gave the names."""
        units: list[str] = []
        for line in reversed(self.lines[-3:]):
            cells = self._cells(line)
            cells += [""] * (self.width - len(cells)) * (len(cells) >= self.used)
            if re.fullmatch(r"[-=_\s|,;+]+", line) or (len(cells) == self.width - 1 and len(cells) > 1):
                continue  # a ruler, or a second row of headings
            if self.width > 1 and all(re.fullmatch(r"(\d+ samples)?", cell) for cell in cells):
                continue
            if len(cells) < self.width or any(cells[self.width :]) or self._is_fact(line, cells[: self.width]):
                break
            cells = cells[: self.width]
            if units or not any(self._is_unit(cell, line) for cell in cells):
                self.names, self.units = cells, [cell.strip("()[]-") for cell in units] or self.units
                return line
            units = cells
        # With no row of names above it, the row holds both: "Time (s), µV" or "ms, ECG".
        for index, cell in enumerate(units):
            self.names[index], self.units[index] = ("", cell.strip("()[]")) if is_unit(cell) else (cell, "")
        return None

    def _is_unit(self, cell: str, line: str) -> bool:
        if cell in ("V", "v"):  # a lead's name, among others
            return line is not self.lines[0] and not any(kind_of(c) for c in self._cells(line) if c != cell)
        return is_unit(cell) or (is_counts(cell.strip("()[]")) and line is not self.lines[0] and self.width > 1)

    def _read_json(self) -> None:
        """A line of JSON describes one device, or several by name, each with lists that run over its columns."""
        for line in self.lines:
            with suppress(ValueError, TypeError, AttributeError, RecursionError):
                content: dict[str, Any] = json.loads(line[line.index("{") :])
                devices = [content] if any(isinstance(v, list) for v in content.values()) else list(content.values())
                devices.sort(key=lambda device: device.get("position", 0))
                names, sensors = list[str](), list[str]()
                for device in devices:
                    own: list[Any] = next((device[key] for key in ("column", "columns", "labels") if key in device), [])
                    measures = dict(zip(device.get("label", []), device.get("sensor", []), strict=False))
                    names += map(str, own)
                    sensors += [str(measures.get(name, "")) for name in own]
                    self.pairs += [(key, value) for key, value in device.items() if isinstance(value, str)]
                if len(names) in (self.width, self.width - 1):  # a row may end with its separator
                    self.names, self.sensors = [*names, ""][: self.width], [*sensors, ""][: self.width]

    def _read_pairs(self) -> None:
        self.unit = next((value for _, value in self.pairs if millivolts_per(value)), "")
        if self.width == 1 and not self.unit:
            self.unit = next(filter(millivolts_per, (split_unit(line.strip())[1] for line in self.lines)), "")
        for key, value in self.pairs:
            names = [value] if self.width == 1 else _items(value)
            names = ["", *names] if 1 < len(names) == self.width - 1 else names  # all but the time
            # "Derivazione,Derivazione I" in any language
            echo = self.width == 1 and key and re.fullmatch(rf"(?i){re.escape(key)}\s*(i{{1,3}}|\d)", value)
            if len(names) == self.width and (echo or _LEAD_KEY.fullmatch(key)) and not any(self.names):
                self.names = names if self.width > 1 or not _is_title(value) or echo else self.names

    def _read_channels(self) -> tuple[list[str], list[str]]:
        """Either a line such as `2 channels` with a name and a unit below it for each, or lists under their keys."""
        lines = [line.strip(' \t,;"') for line in self.lines]
        for index, line in enumerate(lines):
            if match := _CHANNEL_COUNT.fullmatch(line):
                listed = lines[index + 1 :][: 2 * int(match[1])]
                if len(listed) == 2 * int(match[1]) and any(millivolts_per(unit) for unit in listed[1::2]):
                    return listed[::2], listed[1::2]
        names = next((re.split(r"[\t,;]", value) for key, value in self.pairs if _CHANNEL_KEY.fullmatch(key)), [])
        units = next((_items(value) for key, value in self.pairs if _UNIT_KEY.fullmatch(key)), [])
        # An input range in mV or µV gives the samples' unit. One in V does not, since an amplifier may precede it.
        ranges = [unit if 0 < (millivolts_per(unit) or 0) <= 1 else "" for unit in self._range_units()]
        units = [unit.strip("*-") or of_range for unit, of_range in zip_longest(units, ranges, fillvalue="")]
        return names, units if any(map(millivolts_per, units)) else []

    def _range_units(self) -> list[str]:
        ranges = next((value.split("\t") for key, value in self.pairs if key.casefold() == "range"), [])
        return [text.lstrip("±0123456789., ") for text in ranges]

    def signals(self) -> tuple[object, ...]:
        """The rate, the names and the units. Each is None or an empty list where the lines do not state it."""
        stated = (self.channels, self.channel_units, self._range_units(), self.names, self.units)
        return self.rates()[0], self.unit or None, *(items if any(items) else [] for items in stated)

    def splits_decimals(self) -> bool:
        """Whether the rate shows that the file's decimal commas would be taken for separators."""
        # Such as the cells "511" and "719 Hertz". Above a headed table, a short "50 Hz" is a fact of its own.
        whole = re.compile(r"\d{3}")
        decimals = re.compile(r"(?i)\d{1,3} ?hertz" if self.is_headed else r"(?i)\d{1,3} ?h(ert)?z")
        rows = map(Dialect(self.dialect.separator or ",", self.dialect.decimal).split, self.lines)
        return self.width > 1 and any(any(map(whole.fullmatch, row)) and any(map(decimals.match, row)) for row in rows)

    def rates(self) -> tuple[float | None, float | None]:
        """The stated sampling rate, and if there is none, a likely one: the highest value in Hz that is no filter's."""
        lines = [line[:_MAX_LINE] for line in self.lines]
        for line in lines:
            if match := _RATE.search(line):
                return _hertz(match[2], bool(match[3]) or "khz" in match[1].casefold()), None
        intervals = [match for line in lines for match in (_INTERVAL.search(line), _PER_SAMPLE.search(line))]
        if "sample interval" in "".join(lines).lower():  # a heading, with the interval below it
            intervals.append(re.search(rf"{_NUMBER} (\w+)", lines[-1]))
        for match in filter(None, intervals):
            if interval := float(match[1].replace(",", ".")) * (seconds_per(match[2]) or 0):
                return float(f"{1 / interval:.5g}"), None
        found = [_hertz(m[1], bool(m[2])) for line in lines if not _FILTER.search(line) for m in _HERTZ.finditer(line)]
        return None, max((rate for rate in found if rate > 60), default=None)

    def start(self) -> datetime | None:
        """A date with a time of day, which a date of birth does not have."""
        named = {re.sub(r"(?i)start|record\w*|[\W_]", "", key).casefold(): value for key, value in self.pairs}
        values = [value for key, value in self.pairs if not re.search(r"(?i)export|print|\bend|stop|saved", key)]
        for text in (*values, f"{named.get('date', '')} {named.get('time', '')}"):
            if len(moments := moments_of(text)) == 1 and moments[0].time() != datetime.min.time():
                return moments[0]
        return None


def _hertz(number: str, kilo: bool) -> float:
    if not kilo and re.fullmatch(r"[1-9]\d?[.,]\d00|[1-9][.,]\d{3}", number) and float(number[:-4]) < 20:
        return float(re.sub(r"\D", "", number))  # 1,000 Hz
    return float(number.replace(",", ".")) * (1000 if kilo else 1)
