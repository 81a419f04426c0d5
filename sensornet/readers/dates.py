"""One written date or time of day, taken apart. Which field is the day is decided later, from the whole column."""

from __future__ import annotations

import datetime
import re
from typing import NamedTuple

_MONTH_NAMES = [
    "january janvier januar enero",
    "february février februar febrero",
    "march mars märz mrz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august août agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december décembre dezember diciembre",
]
_MONTHS = {name[:n]: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split() for n in (3, 4, 99)}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "jst": 9, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:^|(?<=[\st_]))(?P<hour>\d{1,4})(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{'|'.join(sorted(_ZONES, key=len, reverse=True))})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?!\S)"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[t _-](\d\d):?(\d\d):?(\d\d)?(z?)")
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[a-z]+(?:tag|di)|mittwoch|dimanche|mo|di|mi|do|fr|sa|so"
    r"|lunes|martes|miércoles|jueves|viernes|sábado|domingo)\.?,? "
)
_ELAPSED = re.compile(r"(\d{1,5}) days?,? (\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    date: tuple[int, int, int] | None  # (year, month, day); if `either_order`, the last two as written
    either_order: bool
    clock: float  # seconds from midnight, UTC if a zone is given

    def seconds(self, day_first: bool) -> float:
        """Seconds since 1970. Raises ValueError if there is no such day."""
        if self.date is None:
            return self.clock
        year, month, day = self.date
        if self.either_order and day_first:
            month, day = day, month
        return (datetime.date(year, month, day).toordinal() - _EPOCH) * 86400 + self.clock


def split_stamp(cell: str) -> Stamp | None:
    """None if the cell is not a date, a time of day or both."""
    text = _WEEKDAY.sub("", " ".join(cell.casefold().split())).removesuffix(" uhr")
    if elapsed := _ELAPSED.fullmatch(text):  # as pandas writes a Timedelta
        days, hours, minutes, seconds = map(float, elapsed.groups())
        return Stamp((1970, 1, 1), False, ((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}{}".format(*compact.groups("00"))
    text = re.sub(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$", lambda m: ":".join(m.groups("00")), text)
    clock = 0.0
    if match := _CLOCK.search(text):
        hour, minute = int(match["hour"]), int(match["minute"] or 0)
        second = float((match["second"] or "0").replace(",", "."))
        text = (text[: match.start()].removesuffix("t") + text[match.end() :]).strip(" ,_").removesuffix(" at")
        if minute > 59 or second >= 61 or (text and hour > 24) or (match["half"] and hour > 12):
            return None
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "p")
        offset = (int(match["hours"] or 0) * 60 + int(match["minutes"] or 0)) * (-1 if match["sign"] == "-" else 1)
        clock = (hour - _ZONES.get(match["zone"], 0)) * 3600 + (minute - offset) * 60 + second
        if not text:
            return Stamp(None, False, clock)
    date = _split_date(text)
    return Stamp(*date, clock) if date else None


def _split_date(text: str) -> tuple[tuple[int, int, int], bool] | None:
    if match := re.fullmatch(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|[-/](\d\d))", text):
        return (int(match[1]), int(match[2] or match[4]), int(match[3] or 1)), False
    if match := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        if match[2] == ".":  # no country puts the month first with dots
            return (_year(match[4]), int(match[3]), int(match[1])), False
        return (_year(match[4]), int(match[1]), int(match[3])), True
    parts = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b| of\b", "", text))
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdecimal() and len(part) <= 4]
    if len(months) != 1 or len(parts) != len(numbers) + 1:
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return (int(numbers[0]), months[0], 1), False
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return (_year(year), months[0], int(day)), False
    return None


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) > 2 else year + (1900 if year >= 69 else 2000)
