"""The accounts file: rover accounts and upload credentials, as versioned JSON."""

import fcntl
import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import msgspec

from api.caster.passwords import is_hash
from formats.ntrip import MOUNTPOINT
from gnss.records import InputError

VERSION = 1
MAX_FILE_BYTES = 16_000_000
_ACCOUNT_NAME = re.compile(r"[A-Za-z0-9_.+@-]{1,100}")


class Account(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    password_hash: str
    connections: Annotated[int, msgspec.Meta(ge=1)] = 1
    mountpoints: tuple[str, ...] | None = None
    """None allows all."""

    def allows(self, mountpoint: str) -> bool:
        return self.mountpoints is None or mountpoint in self.mountpoints


class UploadCredential(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    password_hash: str


class Accounts(msgspec.Struct, forbid_unknown_fields=True):
    version: int = VERSION
    rovers: dict[str, Account] = msgspec.field(default_factory=dict)
    uploads: dict[str, UploadCredential] = msgspec.field(default_factory=dict)
    """By station."""


def check_account_name(name: str) -> None:
    if not _ACCOUNT_NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot be an account name: use up to 100 letters, digits and _.+@-")


def check_mountpoint(name: str) -> None:
    if not MOUNTPOINT.fullmatch(name):
        raise InputError(f"{name!r} cannot be a mountpoint: use up to 100 letters, digits and _.+-")


def read_accounts(path: Path) -> Accounts:
    """A file that does not exist holds no accounts."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        return Accounts()
    except OSError as error:
        raise InputError(f"cannot read the accounts file {path} ({error.strerror}): check its path and owner") from None
    try:
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"it is larger than {MAX_FILE_BYTES} bytes")
        content = json.loads(data, object_pairs_hook=_without_repeats)
        version = content.get("version") if isinstance(content, dict) else None
        if type(version) is not int or version < 1:
            raise ValueError("it states no version")
        if version == VERSION:
            return _checked(msgspec.convert(content, Accounts))
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"the accounts file {path} is damaged ({error}): repair it or restore a copy") from None
    raise InputError(
        f"the accounts file {path} has version {version}, and this release reads version {VERSION}: upgrade ionocast"
    )


@contextmanager
def editing_accounts(path: Path) -> Iterator[Accounts]:
    """Reads the file and, unless the block raises, replaces it. Other editors wait; readers see the old or the new."""
    path = Path(os.path.realpath(path))
    try:
        # The folder is what gets locked, since the file is replaced and may not exist yet.
        folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            accounts = read_accounts(path)
            yield accounts
            _replace(path, msgspec.json.format(msgspec.json.encode(_checked(accounts))) + b"\n")
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(
            f"cannot write the accounts file {path} ({error.strerror}): check that its folder exists and is writable"
        ) from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("a name appears twice")
    return mapping


def _checked(accounts: Accounts) -> Accounts:
    for name, account in accounts.rovers.items():
        check_account_name(name)
        for mountpoint in account.mountpoints or ():
            check_mountpoint(mountpoint)
    for station in accounts.uploads:
        check_mountpoint(station)
    for entries in (accounts.rovers, accounts.uploads):
        for name, entry in entries.items():
            if not is_hash(entry.password_hash):
                raise InputError(f"the password_hash of {name} is not a usable scrypt hash")
    return accounts


def _replace(path: Path, data: bytes) -> None:
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")  # mode 0600
    try:
        with open(descriptor, "wb") as file:
            # After an edit by root, the service's user must still be able to read it.
            with suppress(FileNotFoundError, PermissionError):
                former = path.stat()
                os.fchown(descriptor, former.st_uid, former.st_gid)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, path)
    except BaseException:
        os.unlink(temporary)
        raise
