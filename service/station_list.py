"""Stations from a table, as a spreadsheet or a person saves it."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from gnss.records import InputError
from service.config_entries import StationConfig
from service.config_errors import Faults, likeliest, shown
from service.config_numbers import NUMBER_COLUMNS, decimal_marks, parse_number
from service.config_text import read_text

MAX_TITLE_ROWS = 20

_COLUMNS = ["name", "url", "upload", *NUMBER_COLUMNS, "antenna"]
_ALIASES = {
    "station": "name",
    "station_name": "name",
    "site": "name",
    "latitude": "lat",
    "longitude": "lon",
    "long": "lon",
    "ellipsoidal_height": "height",
    "position_sigma": "position_sigma_m",
}
_REMARKS = ("note", "comment", "remark", "description", "city", "country", "operator", "receiver")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_Row = tuple[int, list[str]]


def read_station_list(path: str | Path) -> list[StationConfig]:
    """Raises one InputError that lists every bad row. A station may have no URL."""
    faults = Faults()
    stations = [station for _, station in placed_stations(Path(path), faults)]
    faults.raise_any()
    return stations


def placed_stations(path: Path, faults: Faults) -> Iterator[tuple[str, StationConfig]]:
    """Each valid station, with its file and line. What is wrong goes to `faults`."""
    try:
        delimiter, (line, header), rows = _read_table(path)
    except InputError as error:
        faults.lines.append(str(error))
        return
    columns = [_column(cell) for cell in header]
    if complaints := list(_header_faults(header, columns)):
        faults.lines += [f"{path}: line {line}: {complaint}" for complaint in complaints]
        return
    if not rows:
        faults.lines.append(f"{path}: no stations: add a row for each below the header")
    cells = [pair for _, row in rows for pair in zip(columns, row, strict=False)]
    marks = decimal_marks(cells) or ({"."} if delimiter == "," else set())
    first_lines: dict[str, int] = {}
    for line, row in rows:
        place = f"{path}: line {line}"
        values, complaints = _values(columns, row, marks)
        faults.lines += [f"{place}: {complaint}" for complaint in complaints]
        if not complaints and (station := faults.validate(StationConfig, values, place, path.parent)):
            if (first := first_lines.setdefault(station.name, line)) == line:
                yield place, station
            else:
                faults.lines.append(f"{place}: name = {shown(station.name)}: also on line {first}: keep one row")


def _read_table(path: Path) -> tuple[str, _Row, list[_Row]]:
    """The header is the row near the top that names the most columns, under the delimiter that makes it so."""
    text, best = read_text(path), (0, "", 0)
    lines = text.split("\n")
    for index, line in [(index, line) for index, line in enumerate(lines) if line.strip(" ,;\t")][: MAX_TITLE_ROWS + 1]:
        for delimiter in "\t;,|":
            columns = {_column(cell) for cell in line.replace('"', "").split(delimiter)}
            if "name" in columns and (count := len(columns.intersection(_COLUMNS))) > best[0]:
                best = count, delimiter, index
    count, delimiter, start = best
    if not count:
        raise InputError(
            f"{path}: no header: start with a row of column names, such as name,url,lat,lon,height, "
            "separated by commas, semicolons or tabs"
        )
    # An open quote swallows the rows below it, and with them the empty line that is added here.
    body = [*lines[start:], ""]
    reader = csv.reader((line + "\n" for line in body), delimiter=delimiter, skipinitialspace=True)
    rows: list[_Row] = []
    first = start + 1
    try:
        for row in reader:
            cells = [cell.replace("\u200b", "").strip() for cell in row]
            holds_a_row = any("\n" in cell and cell.count(delimiter) >= count - 1 > 0 for cell in row)
            if holds_a_row or (row and reader.line_num == len(body)):
                raise csv.Error
            if any(cells) and not (rows and cells[0].startswith("#")):
                rows.append((first, cells))
            first = start + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}: line {first}: a cell runs on past its row: close or remove its quote") from None
    return delimiter, rows[0], [row for row in rows[1:] if row[1] != rows[0][1]]


def _column(heading: str) -> str:
    """'Latitude (deg)' is lat. A unit that is not the column's own stays in the name, which is then unknown."""
    name = "_".join(re.findall(r"[^\W_]+", heading.lower()))
    stem, _, unit = name.rpartition("_")
    stem = _ALIASES.get(stem, stem)
    units = ("deg", "degrees") if stem in ("lat", "lon") else ("m", "metres", "meters")
    return stem if stem in NUMBER_COLUMNS and unit in units else _ALIASES.get(name, name)


def _header_faults(header: list[str], columns: list[str]) -> Iterator[str]:
    for index, (heading, column) in enumerate(zip(header, columns, strict=True)):
        if column in _COLUMNS and column in columns[:index]:
            yield f"column {shown(heading)} gives {column} a second time: keep one"
        elif column and column not in _COLUMNS and column.removesuffix("s") not in _REMARKS:
            guess = likeliest(column, _COLUMNS)
            fix = f"did you mean {guess}?" if guess else f"the columns are {', '.join(_COLUMNS)}."
            yield f"unknown column {shown(heading)}: {fix} Head it notes to have it ignored"


def _values(columns: list[str], row: list[str], marks: set[str]) -> tuple[dict[str, object], list[str]]:
    if any(cell for index, cell in enumerate(row) if index >= len(columns) or not columns[index]):
        return {}, ["a cell has no column name above it: name the column, or quote numbers that hold a comma"]
    values: dict[str, object] = {}
    complaints = []
    for column, cell in zip(columns, row, strict=False):
        if not cell or column not in _COLUMNS:
            continue
        if column == "upload":
            if cell.lower() not in _TRUTH:
                complaints.append(f"upload = {shown(cell)}: write true or false")
            values[column] = _TRUTH.get(cell.lower())
            continue
        try:
            values[column] = parse_number(column, cell, marks) if column in NUMBER_COLUMNS else cell
        except InputError as error:
            complaints.append(f"{column} = {shown(cell)}: {error}")
    return values, complaints
