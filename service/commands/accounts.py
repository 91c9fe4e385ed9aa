"""`ionocast accounts`: the caster's rover accounts and upload passwords."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnss.records import InputError

if TYPE_CHECKING:
    from api.caster.accounts import Accounts

app = typer.Typer(no_args_is_help=True, help="Manage who may use the caster. A running service follows the changes.")

_DEFAULT_FILE = Path("accounts.json")
_File = Annotated[Path, typer.Option("--file", help="The service's accounts file, which it names as it starts.")]
_Name = Annotated[str, typer.Argument(help="The rover's user name, or with --upload the station's name.")]
_Upload = Annotated[bool, typer.Option("--upload", help="A station's upload password, not a rover account.")]
_Connections = Annotated[int | None, typer.Option(min=1, help="How many connections at once. A new account has 1.")]
_Mountpoints = Annotated[
    list[str] | None, typer.Option("--mountpoint", help="Allow only this mountpoint; repeat for more.")
]


@app.command()
def add(
    name: _Name,
    upload: _Upload = False,
    connections: _Connections = None,
    mountpoints: _Mountpoints = None,
    file: _File = _DEFAULT_FILE,
) -> None:
    """Add an account. The password is asked for, or read from standard input."""
    from api.caster import accounts as store

    if upload and (connections or mountpoints):
        raise InputError("an upload has one connection to its own station: leave out --connections and --mountpoint")
    name, is_new = _stored(name, upload), not file.exists()
    (store.check_mountpoint if upload else store.check_account_name)(name)
    _require(store.read_accounts(file), file, name, upload, present=False)
    password_hash = _new_password_hash()
    with store.editing_accounts(file) as accounts:
        _require(accounts, file, name, upload, present=False)
        if upload:
            accounts.uploads[name] = store.UploadCredential(password_hash)
        else:
            accounts.rovers[name] = store.Account(password_hash, connections or 1, _distinct(mountpoints))
    print(f"Added {_title(name, upload)} to {file}.")
    if is_new:
        beside = ", or is in its folder and names no other" * (file.name == _DEFAULT_FILE.name)
        print(f"{file.absolute()} is a new file.")
        print(f"A service uses it only if its configuration names it as accounts_file{beside}.")


@app.command()
def remove(name: _Name, upload: _Upload = False, file: _File = _DEFAULT_FILE) -> None:
    """Remove an account, and so end its connections."""
    from api.caster.accounts import editing_accounts

    name = _stored(name, upload)
    with editing_accounts(file) as accounts:
        _require(accounts, file, name, upload)
        del (accounts.uploads if upload else accounts.rovers)[name]
    print(f"Removed {_title(name, upload)} from {file}.")


@app.command("list")
def list_accounts(file: _File = _DEFAULT_FILE) -> None:
    """Show the accounts and their limits."""
    from api.caster.accounts import read_accounts

    accounts = read_accounts(file)
    rows = [
        ("rover", name, str(one.connections), "(all)" if one.mountpoints is None else ",".join(one.mountpoints))
        for name, one in sorted(accounts.rovers.items())
    ]
    rows += [("upload", name, "1", name) for name in sorted(accounts.uploads)]
    if not rows:
        print(f"No accounts in {file}.")
        return
    rows.insert(0, ("KIND", "NAME", "CONNECTIONS", "MOUNTPOINTS"))
    width = max(len(row[1]) for row in rows)
    for kind, name, connections, mountpoints in rows:
        print(f"{kind:6}  {name:{width}}  {connections:11}  {mountpoints}")


@app.command()
def password(name: _Name, upload: _Upload = False, file: _File = _DEFAULT_FILE) -> None:
    """Change a password, and so end the connections made with the old one."""
    from msgspec.structs import replace

    from api.caster.accounts import editing_accounts, read_accounts

    name = _stored(name, upload)
    _require(read_accounts(file), file, name, upload)
    password_hash = _new_password_hash()
    with editing_accounts(file) as accounts:
        _require(accounts, file, name, upload)
        if upload:
            accounts.uploads[name] = replace(accounts.uploads[name], password_hash=password_hash)
        else:
            accounts.rovers[name] = replace(accounts.rovers[name], password_hash=password_hash)
    print(f"Changed the password of {_title(name, upload)} in {file}.")


@app.command()
def limits(
    name: Annotated[str, typer.Argument(help="The rover's user name.")],
    connections: _Connections = None,
    mountpoints: _Mountpoints = None,
    all_mountpoints: Annotated[bool, typer.Option("--all-mountpoints", help="Allow every mountpoint.")] = False,
    file: _File = _DEFAULT_FILE,
) -> None:
    """Change a rover account's limits. Those not given stay as they are."""
    from api.caster.accounts import Account, editing_accounts

    if mountpoints and all_mountpoints:
        raise InputError("--mountpoint and --all-mountpoints contradict each other: give one of them")
    if not (connections or mountpoints or all_mountpoints):
        raise InputError("nothing to change: give --connections, --mountpoint or --all-mountpoints")
    with editing_accounts(file) as accounts:
        _require(accounts, file, name, upload=False)
        former = accounts.rovers[name]
        allowed = None if all_mountpoints else _distinct(mountpoints) or former.mountpoints
        accounts.rovers[name] = Account(former.password_hash, connections or former.connections, allowed)
    print(f"Changed the limits of {_title(name, upload=False)} in {file}.")


def _stored(name: str, upload: bool) -> str:
    """The service upper-cases its stations' names, and so all its mountpoints."""
    return name.upper() if upload else name


def _title(name: str, upload: bool) -> str:
    return f"{'upload' if upload else 'rover'} account {name!r}"


def _distinct(mountpoints: list[str] | None) -> tuple[str, ...] | None:
    return tuple(dict.fromkeys(map(str.upper, mountpoints))) if mountpoints else None


def _require(accounts: "Accounts", file: Path, name: str, upload: bool, present: bool = True) -> None:
    found = name in (accounts.uploads if upload else accounts.rovers)
    if present and not found:
        raise InputError(f"{file} has no {_title(name, upload)}: see `ionocast accounts list`")
    if found and not present:
        raise InputError(f"{file} already has the {_title(name, upload)}: use `ionocast accounts password` or `limits`")


def _new_password_hash() -> str:
    from api.caster.passwords import hash_password

    if sys.stdin.isatty():
        return hash_password(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    return hash_password(sys.stdin.buffer.readline(1024).decode("latin-1").rstrip("\r\n"))
