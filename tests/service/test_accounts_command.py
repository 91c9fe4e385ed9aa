"""`ionocast accounts`."""

import os
import pty
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from api.caster.accounts import read_accounts
from api.caster.passwords import verify_password
from gnss.records import InputError
from service.commands.accounts import app

COMMAND = [sys.executable, "-c", "from service.cli import main; main()", "accounts"]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "accounts.json"


@pytest.fixture
def run(file):
    def run(line, password="first-password"):
        arguments = [*line.split(), "--file", str(file)]
        result = CliRunner().invoke(app, arguments, input=f"{password}\n", catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return [row.split() for row in result.output.splitlines()]

    return run


def test_an_accounts_life(run, file):
    assert run("list")[0][:2] == ["No", "accounts"]
    assert not file.exists()
    run("add BASE --connections 3 --mountpoint VRS --mountpoint NEAR")
    run("add BASE --upload", "upload-password")
    assert run("list")[1:] == [["rover", "BASE", "3", "VRS,NEAR"], ["upload", "BASE", "1", "BASE"]]
    assert "-password" not in file.read_text()

    run("password BASE", "second-password\r")
    run("limits BASE --connections 2")
    assert run("list")[1] == ["rover", "BASE", "2", "VRS,NEAR"]
    run("limits BASE --all-mountpoints")
    assert run("list")[1] == ["rover", "BASE", "2", "(all)"]
    assert verify_password("second-password", read_accounts(file).rovers["BASE"].password_hash)
    assert verify_password("upload-password", read_accounts(file).uploads["BASE"].password_hash)

    run("password BASE --upload", "third-password")
    run("remove BASE")
    assert verify_password("third-password", read_accounts(file).uploads["BASE"].password_hash)
    assert [row[0] for row in run("list")] == ["KIND", "upload"]
    run("remove BASE --upload")
    assert run("list")[0][:2] == ["No", "accounts"]


def test_station_names_and_mountpoints_are_stored_as_the_service_has_them(run):
    assert "accounts_file," in run("add nord --upload")[-1]
    assert len(run("add survey --mountpoint vrs")) == 1
    assert run("list")[1:] == [["rover", "survey", "1", "VRS"], ["upload", "NORD", "1", "NORD"]]
    run("password nord --upload")
    run("remove nord --upload")


def test_mistakes_are_named_and_change_nothing(run, file):
    run("add one")
    before = file.read_bytes()
    for line, password, message in [
        ("add one", "long-enough", "already has"),
        ("add a:b", "long-enough", "cannot be an account name"),
        ("add two", "", "8 to 128"),
        ("add two", "short", "8 to 128"),
        ("add two", "with a space", "no spaces"),
        ("add two", "contraseña", "ASCII"),
        ("add two --upload --connections 2", "long-enough", "leave out"),
        ("password two", "long-enough", "has no rover account"),
        ("remove one --upload", "", "has no upload account"),
        ("limits one", "", "nothing to change"),
        ("limits one --mountpoint VRS,NEAR", "", "cannot be a mountpoint"),
        ("limits one --mountpoint VRS --all-mountpoints", "", "contradict"),
    ]:
        with pytest.raises(InputError, match=message):
            run(line, password)
    assert file.read_bytes() == before


def test_a_password_is_never_an_argument(file):
    for more in (["first-password"], ["--password", "first-password"]):
        assert CliRunner().invoke(app, ["add", "one", *more, "--file", str(file)], input="from-stdin\n").exit_code == 2
    assert not file.exists()


def test_a_terminal_is_asked_twice_and_shows_nothing(file):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "add", "one", "--file", file]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True) as process:
        os.close(theirs)
        shown = b""
        for prompt in (b"Password: ", b"confirmation: "):
            while prompt not in shown:
                shown += os.read(ours, 1024)
            os.write(ours, b"typed-password\n")
        while b"Added" not in shown:
            shown += os.read(ours, 1024)
    os.close(ours)
    assert process.returncode == 0
    assert b"typed-password" not in shown
    assert verify_password("typed-password", read_accounts(file).rovers["one"].password_hash)
