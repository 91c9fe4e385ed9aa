"""The service's configuration, and how it is loaded from TOML."""

import glob
import ipaddress
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from filters.settings import EngineSettings
from gnss.tracks import STATION_LIMIT
from ingest.source import parse_url
from service.config_entries import SourceDefaults, StationConfig, StreamConfig
from service.config_errors import Faults, LocalPath, Table, shown
from service.config_text import read_toml
from service.station_list import placed_stations

__all__ = [
    "CasterConfig",
    "Config",
    "EngineConfig",
    "HttpConfig",
    "RedisConfig",
    "SourceDefaults",
    "StationConfig",
    "StreamConfig",
    "load_config",
]

ACCOUNTS_FILE = "accounts.json"

_E = TypeVar("_E", StationConfig, StreamConfig)
_Placed = tuple[str, StationConfig | StreamConfig]


def _checked_host(host: str) -> str:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if not re.fullmatch(r"(?=.*[A-Za-z])[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*", host):
            raise ValueError('give an address without a port, such as "127.0.0.1", or "0.0.0.0" for all') from None
    return host


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}: correct the path, which counts from the configuration's folder")
    return path


Host = Annotated[str, AfterValidator(_checked_host)]
Port = Annotated[StrictInt, Field(ge=0, le=65_535)]
ExistingFile = Annotated[LocalPath, AfterValidator(_existing)]


class RedisConfig(Table):
    url: str | None = Field(default=None, repr=False)
    """None: an embedded server."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        try:
            parts = urlsplit(url or "")
            valid = parts.path if parts.scheme == "unix" else parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if url is not None and not (valid and url.startswith(("redis://", "rediss://", "unix://"))):
            raise ValueError("write redis://HOST:PORT/DB, rediss:// or unix:///PATH; remove it for an embedded server")
        return url


class HttpConfig(Table):
    host: Host = "127.0.0.1"
    port: Port = 8000


class CasterConfig(Table):
    enabled: StrictBool = True
    host: Host = "127.0.0.1"
    port: Port = 2101
    anonymous: StrictBool = False
    accounts_file: LocalPath | None = None
    """In a loaded configuration, ACCOUNTS_FILE beside it unless it names another."""
    tls_cert: ExistingFile | None = None
    tls_key: ExistingFile | None = None

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("tls_cert and tls_key go together: give both, or neither")
        return self


class EngineConfig(Table):
    elevation_mask_deg: Annotated[StrictFloat, Field(ge=0, le=45)] = EngineSettings.elevation_mask_deg
    epoch_wait_s: Annotated[StrictFloat, Field(gt=0, le=30)] = 0.5


class Config(Table):
    """`defaults` is already applied to `stations` and `streams`."""

    redis: RedisConfig = RedisConfig()
    http: HttpConfig = HttpConfig()
    caster: CasterConfig = CasterConfig()
    engine: EngineConfig = EngineConfig()
    defaults: SourceDefaults = SourceDefaults()
    files: list[Path] = Field(default_factory=list)
    simulated: StrictBool = False
    stations: list[StationConfig] = Field(default_factory=list)
    streams: list[StreamConfig] = Field(default_factory=list)

    @field_validator("stations", "streams")
    @classmethod
    def _apply_defaults(cls, entries: list[_E], info: ValidationInfo) -> list[_E]:
        return [entry.with_defaults(info.data.get("defaults", SourceDefaults())) for entry in entries]

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        entries: list[StationConfig | StreamConfig] = [*self.stations, *self.streams]
        if conflicts := list(_conflicts("config", self.http, self.caster, [(one.name, one) for one in entries])):
            raise ValueError("; ".join(conflicts))
        return self


def _matches(pattern: Path, info: ValidationInfo) -> list[Path]:
    if os.path.isfile(pattern):
        return [pattern]
    # The configuration's own folder is no pattern, whatever brackets its name holds.
    folder = info.context if info.context and pattern.is_relative_to(info.context) else Path(pattern.anchor)
    found = [folder / name for name in glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)]
    if not (files := sorted(filter(os.path.isfile, found))):
        fix = "add /* to take the files in this folder" if os.path.isdir(pattern) else "correct the path, or remove it"
        raise ValueError(f"no file matches {pattern}: {fix}")
    return files


class _TopKeys(Table):
    files: list[Annotated[LocalPath, AfterValidator(_matches)]] = Field(default_factory=list)
    station_list: ExistingFile | None = None
    simulated: StrictBool = False


_SECTIONS: dict[str, type[Table]] = {
    "redis": RedisConfig,
    "http": HttpConfig,
    "caster": CasterConfig,
    "engine": EngineConfig,
    "defaults": SourceDefaults,
}
_ARRAYS: dict[str, type[Table]] = {"station": StationConfig, "stream": StreamConfig}


def load_config(path: str | Path) -> Config:
    """Raises one InputError that lists everything wrong with the file and its station list."""
    path = Path(path)
    document, folder, faults = read_toml(path), path.absolute().parent, Faults(_homes())
    known = [*_TopKeys.model_fields, *_SECTIONS, *_ARRAYS]
    faults.lines += [f"{path}: {faults.unknown_key(key, known)}" for key in document if key not in known]

    values: dict[str, Any] = {}
    for key in _TopKeys.model_fields:
        if key in document and (top := faults.validate(_TopKeys, {key: document[key]}, str(path), folder)):
            values[key] = getattr(top, key)
    for key, model in _SECTIONS.items():
        values[key] = faults.validate(model, document.get(key, {}), f"{path}: [{key}]", folder)
    stations = list(_entries(StationConfig, "station", document, path, faults))
    streams = list(_entries(StreamConfig, "stream", document, path, faults))
    if station_list := values.pop("station_list", None):
        stations += placed_stations(station_list, faults)
    if not (document.get("station") or "station_list" in document):
        faults.lines.append(f"{path}: no stations: add a [[station]] with a name and a url, or a station_list")
    faults.lines += _conflicts(str(path), values["http"], values["caster"], [*stations, *streams])
    faults.lines += _shared_password_faults(str(path), values["defaults"], [*stations, *streams])
    faults.raise_any()

    if values["caster"].accounts_file is None:
        values["caster"] = values["caster"].model_copy(update={"accounts_file": folder / ACCOUNTS_FILE})
    values["files"] = list(dict.fromkeys(file for matches in values.get("files", []) for file in matches))
    return Config(**values, stations=[entry for _, entry in stations], streams=[entry for _, entry in streams])


def _homes() -> dict[str, str]:
    headings = {f"[{key}]": model for key, model in _SECTIONS.items()} | {"[[station]]": StationConfig}
    homes = dict.fromkeys(_TopKeys.model_fields, "to the top of the file, above the first [heading]")
    for heading, model in headings.items():
        for key in model.model_fields:
            homes[key] = f"{homes[key]} or {heading}" if key in homes else f"under {heading}"
    return homes


def _entries(
    model: type[_E], key: str, document: dict[str, Any], path: Path, faults: Faults
) -> Iterator[tuple[str, _E]]:
    tables = document.get(key, [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        faults.lines.append(f"{path}: {key}: start each {key} with the line [[{key}]], in double brackets")
        return
    for number, table in enumerate(tables, start=1):
        place = f"{path}: [[{key}]] {number}" + (f" ({shown(table['name'])})" if "name" in table else "")
        if entry := faults.validate(model, table, place, path.absolute().parent):
            yield place, entry


def _shared_password_faults(file: str, defaults: SourceDefaults | None, entries: Sequence[_Placed]) -> Iterator[str]:
    if defaults is None or not (defaults.password or defaults.password_env):
        return
    by_host: dict[str, str] = {}
    for _, entry in entries:
        if entry.url is not None and entry.takes_shared_password:
            by_host.setdefault(parse_url(entry.url).host.lower(), entry.name)
    if len(by_host) > 1:
        first, second, *_ = by_host.values()
        yield (
            f"{file}: [defaults]: the password would go to {len(by_host)} hosts, among them those of {first} and "
            f'{second}: keep it for one, and give the others\' entries their own login, or username = "" for none'
        )


def _conflicts(
    file: str, http: HttpConfig | None, caster: CasterConfig | None, entries: Sequence[_Placed]
) -> Iterator[str]:
    """Faults between parts that are each valid."""
    if http and caster and caster.enabled and http.port == caster.port != 0:
        hosts = {http.host, caster.host}
        if len(hosts) == 1 or hosts & {"0.0.0.0", "::"}:
            yield f"{file}: [caster]: port = {caster.port}: [http] has this port too: change one of them"
    if (count := sum(isinstance(entry, StationConfig) for _, entry in entries)) > STATION_LIMIT:
        yield f"{file}: {count} stations are more than the limit of {STATION_LIMIT}: split the network into regions"
    names: set[str] = set()
    readers: dict[str, str] = {}
    for place, entry in entries:
        if entry.name in names:
            yield f"{place}: name = {shown(entry.name)}: already taken, whatever the letter case: choose another"
        names.add(entry.name)
        if entry.url is not None:
            if (reader := readers.setdefault(str(parse_url(entry.url)), entry.name)) != entry.name:
                yield f"{place}: url: {reader} reads the same stream: correct the url, or remove one of the two"
        elif isinstance(entry, StationConfig) and not entry.upload:
            yield f"{place}: url: missing: add it, or set upload = true for a station that sends to this caster"
        elif caster and not caster.enabled:
            yield f"{place}: upload = true: the caster is off: set enabled = true under [caster], or give a url"
