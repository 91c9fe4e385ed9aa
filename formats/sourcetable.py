"""The STR rows of an NTRIP sourcetable: read leniently, written exactly."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

END = b"ENDSOURCETABLE"
_FIELDS = 18
_SYSTEM_NAMES = ("GPS", "GLO", "GAL", "BDS", "QZS")
_DECIMAL = re.compile(r"[+-]?\d{1,3}(?:[.,]\d*)?")


@dataclass(frozen=True, slots=True)
class StreamRow:
    """One mountpoint. The fields are in the order of the row."""

    mountpoint: str
    identifier: str = ""
    format: str = ""
    details: str = ""
    """Message numbers with their periods in seconds, such as '1006(10),1077(1)'."""
    carrier: int | None = None
    """0: no phase, 1: one frequency, 2: two or more; None if not stated."""
    systems: str = ""
    network: str = ""
    country: str = ""
    lat_deg: float | None = None
    lon_deg: float | None = None
    """From -180 to 180. Both are None if the row has no position, which casters write as 0;0."""
    needs_gga: bool = False
    network_solution: bool = False
    generator: str = ""
    compression: str = "none"
    authentication: str = "N"
    """N: none, B: basic, D: digest."""
    fee: bool = False
    bits_per_s: int = 0
    misc: str = ""

    @property
    def message_numbers(self) -> frozenset[int]:
        """The RTCM 3 messages that `details` names."""
        return frozenset(map(int, re.findall(r"(?<![\d(])\d{4}(?!\d)", self.details)))


def systems_field(systems: Iterable[int]) -> str:
    return "+".join(_SYSTEM_NAMES[system] for system in sorted(systems))


def parse_sourcetable(table: bytes) -> list[StreamRow]:
    """Every STR row that names a mountpoint. A field that is missing or unreadable takes its default."""
    rows = []
    for line in table.removeprefix(b"\xef\xbb\xbf").splitlines():
        if line.strip().upper() == END:
            break
        try:
            text = line.decode()
        except UnicodeDecodeError:
            text = line.decode("latin-1")
        kind, *fields = (_printable(part).strip() for part in text.split(";", _FIELDS))
        if kind.upper() == "STR" and fields and fields[0]:
            rows.append(_parse_row(fields + [""] * (_FIELDS - len(fields))))
    return rows


def write_sourcetable(rows: Iterable[StreamRow]) -> bytes:
    return b"".join(_write_row(row).encode() + b"\r\n" for row in rows) + END + b"\r\n"


def _parse_row(fields: list[str]) -> StreamRow:
    mountpoint, identifier, form, details, carrier, systems, network, country, lat, lon = fields[:10]
    gga, solution, generator, compression, authentication, fee, rate, misc = fields[10:]
    return StreamRow(
        mountpoint, identifier, form, details, _whole(carrier), systems, network, country, *_position_deg(lat, lon),
        gga == "1", solution == "1", generator, compression or "none", authentication.upper() or "N",
        fee.upper() == "Y", _whole(rate) or 0, misc,
    )  # fmt: skip


def _write_row(row: StreamRow) -> str:
    fields = (
        "STR", row.mountpoint, row.identifier, row.format, row.details, row.carrier or 0, row.systems, row.network,
        row.country, f"{row.lat_deg or 0:.2f}", f"{row.lon_deg or 0:.2f}", int(row.needs_gga),
        int(row.network_solution), row.generator, row.compression, row.authentication, "Y" if row.fee else "N",
        row.bits_per_s, row.misc,
    )  # fmt: skip
    return ";".join(_printable(str(field)).replace(";", ",") for field in fields)


def _position_deg(lat: str, lon: str) -> tuple[float | None, float | None]:
    if not (_DECIMAL.fullmatch(lat) and _DECIMAL.fullmatch(lon)):
        return None, None
    lat_deg, lon_deg = float(lat.replace(",", ".")), float(lon.replace(",", "."))
    if abs(lat_deg) > 90 or not -180 <= lon_deg <= 360 or lat_deg == lon_deg == 0:
        return None, None
    return lat_deg, round(lon_deg - 360, 9) if lon_deg > 180 else lon_deg


def _whole(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else None


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)
