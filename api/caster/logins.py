"""Who may connect: the accounts as they are now, password checks, and the brake on guessing."""

import asyncio
import hmac
import logging
import secrets
import shlex
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus

from api.caster.accounts import Accounts, read_accounts
from api.caster.passwords import verify_password
from api.caster.settings import CasterSettings, Limits, is_loopback
from formats.ntrip import Request
from gnss.records import InputError

HASHES_AT_ONCE = 2
_log = logging.getLogger(__name__)


class Refused(Exception):
    def __init__(self, status: HTTPStatus) -> None:
        super().__init__(status.phrase)
        self.status = status


@dataclass(frozen=True, slots=True)
class Login:
    address: str
    account: str | None = None
    """None for an anonymous rover, and for an upload."""
    password_hash: str | None = None

    @property
    def owner(self) -> tuple[str | None, str | None]:
        """What two connections of the same user have in common."""
        return self.account, self.address if self.account is None else None


class Logins:
    def __init__(self, settings: CasterSettings, limits: Limits, clock: Callable[[], float]) -> None:
        self._settings, self._limits, self._clock = settings, limits, clock
        self._stamp = self._file_stamp()
        self._accounts = read_accounts(settings.accounts_file) if settings.accounts_file else Accounts()
        if not (self._accounts.rovers or self.anonymous):
            raise InputError(
                f"the caster would listen on {settings.host or 'every address'} without rover accounts: create one "
                f"with `{self._add_command('NAME')}`, or set anonymous = true to let anyone connect"
            )
        self._hashing = asyncio.Semaphore(HASHES_AT_ONCE)
        self._failures: dict[str, deque[tuple[float, int]]] = {}
        """By address: when, and the hash() of the name."""
        self._secret = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}
        """By stored hash: a keyed digest of the password that matched, so that a reconnection costs no scrypt."""

    @property
    def anonymous(self) -> bool:
        return self._settings.anonymous or (is_loopback(self._settings.host) and not self._accounts.rovers)

    def describe(self, upload_stations: Sequence[str]) -> list[str]:
        path, count = self._settings.accounts_file, len(self._accounts.rovers)
        held = f"{path} holds {count or 'no'} rover account{'s' * (count != 1)}"
        if self._settings.anonymous:
            lines = ["Rovers need no login: anonymous is set" + f", although {held}" * bool(count) + "."]
        else:
            lines = [f"Rovers need {'a' if count else 'no'} login" + f": {held}" * bool(path) + "."]
        return lines + [
            f"{name} cannot upload until it has a password: {self._add_command(name)} --upload"
            for name in upload_stations
            if name not in self._accounts.uploads
        ]

    def _add_command(self, name: str) -> str:
        path = self._settings.accounts_file
        return f"ionocast accounts add {name}" + (f" --file {shlex.quote(str(path))}" if path else "")

    async def refresh(self) -> bool:
        """Whether the accounts changed. A file that cannot be used leaves them as they were."""
        for address in list(self._failures):
            self._recent_failures(address)
        stamp, path = self._file_stamp(), self._settings.accounts_file
        if path is None or stamp == self._stamp:
            return False
        self._stamp = stamp
        try:
            if stamp is None:
                raise InputError(f"the accounts file {path} is gone: restore it")
            self._accounts = await asyncio.to_thread(read_accounts, path)
        except InputError as error:
            _log.error("%s; the caster keeps the accounts it had", error)
            return False
        self._proven.clear()
        _log.info("the accounts have changed. %s", *self.describe(()))
        return True

    async def rover(self, request: Request, address: str) -> Login:
        if self.anonymous:
            return Login(address)
        name = request.username or ""
        account = self._accounts.rovers.get(name)
        login = Login(address, name, account.password_hash if account else None)
        await self._prove(login, f"rover {name}", request.password)
        if not self.connections_allowed(login, request.mountpoint):
            raise Refused(HTTPStatus.FORBIDDEN)
        return login

    async def upload(self, request: Request, address: str) -> Login:
        credential = self._accounts.uploads.get(request.mountpoint)
        login = Login(address, None, credential.password_hash if credential else None)
        await self._prove(login, f"upload {request.mountpoint}", request.password)
        if not self.may_upload(login, request.mountpoint):
            raise Refused(HTTPStatus.UNAUTHORIZED)
        return login

    def connections_allowed(self, login: Login, mountpoint: str) -> int:
        """For the login's owner in all; zero if the login no longer opens this mountpoint."""
        if login.account is None:
            return self._limits.anonymous_per_address * self.anonymous
        account = self._accounts.rovers.get(login.account)
        if account is None or account.password_hash != login.password_hash or not account.allows(mountpoint):
            return 0
        return account.connections

    def may_upload(self, login: Login, station: str) -> bool:
        credential = self._accounts.uploads.get(station)
        return credential is not None and credential.password_hash == login.password_hash

    async def _prove(self, login: Login, name: str, password: str | None) -> None:
        if not password:  # no guess: some clients ask without a login first, to be challenged
            raise Refused(HTTPStatus.UNAUTHORIZED)
        stored, digest = login.password_hash, hmac.digest(self._secret, password.encode(), "sha256")

        def known() -> bool:
            self._require_patience(login.address, name)
            return hmac.compare_digest(self._proven.get(stored or "", b""), digest)

        if known():
            return
        async with self._hashing:
            if known():  # the wait may have settled it either way
                return
            if await asyncio.to_thread(verify_password, password, stored) and stored:
                self._proven[stored] = digest
                return
            self._failures.setdefault(login.address, deque()).append((self._clock(), hash(name)))
        _log.info("refused a bad login from %s", login.address)
        raise Refused(HTTPStatus.UNAUTHORIZED)

    def _require_patience(self, address: str, name: str) -> None:
        """Counting by name first keeps one mistyped rover from shutting out the others behind its carrier's NAT."""
        names, limits = self._recent_failures(address), self._limits
        if len(names) >= limits.bad_logins_per_address or names.count(hash(name)) >= limits.bad_logins_per_name:
            raise Refused(HTTPStatus.TOO_MANY_REQUESTS)

    def _recent_failures(self, address: str) -> list[int]:
        failures = self._failures.get(address, deque())
        while failures and self._clock() - failures[0][0] >= self._limits.bad_login_window_s:
            failures.popleft()
        if not failures:
            self._failures.pop(address, None)
        return [name for _, name in failures]

    def _file_stamp(self) -> tuple[int, int, int] | None:
        if self._settings.accounts_file is None:
            return None
        try:
            stat = self._settings.accounts_file.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_ctime_ns, stat.st_size
