"""Numbers in a station list, whose decimal mark depends on who saved it."""

import re
from collections.abc import Iterable
from math import inf

from gnss.records import InputError
from service.config_entries import MAX_HEIGHT_M, MAX_SIGMA_M

NUMBER_COLUMNS = {
    "x": inf,
    "y": inf,
    "z": inf,
    "lat": 90,
    "lon": 360,
    "height": MAX_HEIGHT_M,
    "position_sigma_m": MAX_SIGMA_M,
}
"""With the largest size that each can have."""

_HEMISPHERES = {"lat": ("N", "S"), "lon": ("E", "W")}


def decimal_marks(cells: Iterable[tuple[str, str]]) -> set[str]:
    """The marks that some (column, text) can only be using as its decimal mark."""
    readings = [_readings(column, text) for column, text in cells if column in NUMBER_COLUMNS]
    return {mark for found in readings if len(found) == 1 for mark in found}


def parse_number(column: str, text: str, marks: set[str]) -> float:
    """1,234 is read only where the comma is the one decimal mark in `marks`, and 1.234 likewise."""
    readings = _readings(column, text)
    if not readings:
        example = "decimal degrees, as in -41.38652" if column in _HEMISPHERES else "metres, as in 1234.56"
        raise InputError(f"not a number: write {example}")
    if column in ("x", "y", "z") and re.fullmatch(r"[-+]?[0-9][.,][0-9]{1,5}[eE]\+?0*[56]", text):
        raise InputError("a spreadsheet has rounded this: format the column to four decimals and save it again")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if len(marks) == 1 and (mark := next(iter(marks))) in text:
        return readings[mark]
    small, large = sorted(readings.values(), key=abs)
    raise InputError(f"ambiguous: write {small:.4f} or {large:.1f}")


def _readings(column: str, text: str) -> dict[str, float]:
    """The value under each decimal mark that makes sense of the text."""
    text = " ".join(text.replace("\u2212", "-").replace("\u2013", "-").split())
    if column in _HEMISPHERES:
        positive, negative = _HEMISPHERES[column]
        if lettered := re.fullmatch(rf"([0-9.,]+) ?\xb0? ?([{positive}{negative}])", text.upper()):
            text = "-" * (lettered[2] == negative) + lettered[1]
        text = text.removesuffix("\xb0").rstrip()
    else:
        text = text.removesuffix("m").rstrip()
    readings = {}
    for mark, other in ((".", ","), (",", ".")):
        grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{other} '\u2019])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
        number = re.fullmatch(rf"[-+]?(?:{grouped}|[0-9]*)(?:[{mark}][0-9]*)?(?<=[0-9])(?:[eE][-+]?[0-9]+)?", text)
        if number:
            readings[mark] = float((text.replace(number["group"], "") if number["group"] else text).replace(",", "."))
    possible = {mark: value for mark, value in readings.items() if abs(value) <= NUMBER_COLUMNS[column]}
    return possible or readings
