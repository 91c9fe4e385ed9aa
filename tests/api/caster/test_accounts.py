"""The accounts file and its password hashes."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from api.caster import Caster, CasterSettings
from api.caster.accounts import Account, editing_accounts, read_accounts
from api.caster.passwords import hash_password, verify_password
from gnss.records import InputError
from tests.api.caster.rig import cheap_hash, write_accounts

VERSION_1 = Path(__file__).with_name("accounts_v1.json")
"""As release 0.1 wrote it. Every later release must read it, so never write it anew."""


def with_account(**fields):
    return json.dumps({"version": 1, "rovers": {"one": {"password_hash": cheap_hash()} | fields}})


def test_a_version_1_file_is_read():
    accounts = read_accounts(VERSION_1)
    limits = {name: (one.connections, one.mountpoints) for name, one in accounts.rovers.items()}
    assert limits == {"survey": (1, None), "tractors": (3, ("VRS", "NEAR"))}
    assert verify_password("survey-password", accounts.rovers["survey"].password_hash)
    assert verify_password("upload-password", accounts.uploads["BASE"].password_hash)


def test_hashes_are_salted_and_tell_passwords_apart():
    first = hash_password("correct-horse")
    assert first != hash_password("correct-horse")
    assert [verify_password(word, first) for word in ("correct-horse", "correct-horsf")] == [True, False]
    assert not verify_password("correct-horse", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "damaged"),
        ("[]", "no version"),
        ("[" * 100_000, "damaged"),
        ('{"version": true}', "no version"),
        ('{"version": 2, "groups": []}', "version 2.*upgrade"),
        ('{"version": 1, "rovers": {}, "rovers": {}}', "twice"),
        (with_account()[:-9], "damaged"),
        (with_account(connections=0), "connections"),
        (with_account(mountpoint=["VRS"]), "unknown field `mountpoint`"),
        (with_account(password_hash="plain-text"), "not a usable scrypt hash"),
        (with_account(password_hash=cheap_hash().replace("$16$1$", "$8388608$99$")), "not a usable scrypt hash"),
        (with_account(password_hash=cheap_hash().replace("$16$", "$65536$")), "not a usable scrypt hash"),
        (with_account().replace("one", "a:b"), "cannot be an account name"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_or_newer_file_is_refused_and_left_alone(tmp_path, text, message):
    (file := tmp_path / "accounts.json").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        write_accounts(file, two={})
    assert str(file) in str(refusal.value)
    assert "plain-text" not in str(refusal.value)
    assert file.read_text() == text
    with pytest.raises(InputError, match=message):
        Caster(CasterSettings(accounts_file=file), [], [], None, None)


def test_the_file_is_private_and_a_link_to_it_stays_a_link(tmp_path):
    file, link = write_accounts(tmp_path / "accounts.json", one={}), tmp_path / "link.json"
    file.chmod(0o644)
    link.symlink_to(file)
    write_accounts(link, two={})
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o600
    assert list(read_accounts(file).rovers) == ["two"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    file = write_accounts(tmp_path / "accounts.json", one={})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_accounts(file, two={})
    assert list(read_accounts(file).rovers) == ["one"]
    assert list(tmp_path.iterdir()) == [file]


def test_editors_at_once_lose_nothing(tmp_path):
    def add(number):
        with editing_accounts(tmp_path / "accounts.json") as accounts:
            accounts.rovers[f"rover{number}"] = Account(cheap_hash())

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, range(24)))
    assert len(read_accounts(tmp_path / "accounts.json").rovers) == 24
