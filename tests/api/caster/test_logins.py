"""Logins over real connections, and accounts that change under a running caster."""

import asyncio
import logging
import threading
import time
from http import HTTPStatus

import pytest

from api.caster import CasterSettings, Limits, logins
from formats.ntrip import Request
from tests.api.caster.rig import CENTRE_M, PASSWORD, cheap_hash, running, write_accounts
from tests.ingest.loopback import in_loop, until


@pytest.fixture
def file(tmp_path):
    return write_accounts(tmp_path / "accounts.json", uploads=["BASE"], one={"connections": 50}, two={})


async def status(rig, *login, mountpoint="VRS", version=2):
    return await (await rig.get(mountpoint, version, login)).status()


@pytest.mark.parametrize("version", [1, 2])
@in_loop
async def test_only_the_right_name_and_password_open_a_stream(file, version, caplog):
    caplog.set_level(logging.INFO)
    async with running(["BASE"], accounts_file=file) as rig:
        for login in [(), ("one", ""), ("one", "wrong"), ("nobody", PASSWORD), ("BASE", "push-BASE"), ("one", "é")]:
            client = await rig.get("BASE", version, login)
            await client.ends()
            assert client.reply.response.status == 401
            assert client.reply.response.headers["www-authenticate"] == 'Basic realm="/BASE"'
        assert await status(rig, "one", PASSWORD, version=version) == 200
        assert await status(rig, "one", "wrong", version=version) == 401
    assert "bad login" in caplog.text
    assert "wrong" not in caplog.text


@in_loop
async def test_anonymous_access_ignores_whatever_login_a_rover_must_send(file):
    async with running([], accounts_file=file, anonymous=True) as rig:
        assert [await status(rig), await status(rig, "one", "wrong")] == [200, 200]


@in_loop
async def test_an_account_is_held_to_its_connections_and_mountpoints(file):
    write_accounts(file, one={"connections": 2, "mountpoints": ("VRS", "NEAR")}, two={})
    async with running([], accounts_file=file) as rig:
        answers = [await status(rig, "one", PASSWORD, mountpoint=name) for name in ("VRS_MSM7", "VRS", "NEAR", "VRS")]
        assert answers == [403, 200, 200, 429]
        assert await status(rig, "two", PASSWORD, mountpoint="VRS_MSM7") == 200
        assert "one" not in repr(rig.caster.status())


@in_loop
async def test_guessing_is_stopped_for_a_while_without_shutting_out_the_neighbours(file):
    limits = Limits()
    async with running([], accounts_file=file) as rig:
        assert await status(rig, "one", PASSWORD) == 200
        answers = [await status(rig, "one", f"guess{n}") for n in range(40)]
        assert answers == [401] * limits.bad_logins_per_name + [429] * (40 - limits.bad_logins_per_name)
        assert await status(rig, "one", PASSWORD) == 429
        assert await status(rig, "two", PASSWORD) == 200
        await rig.wait(limits.bad_login_window_s)
        assert await status(rig, "one", PASSWORD) == 200


@in_loop
async def test_guessing_across_names_is_stopped_too(file):
    async with running([], accounts_file=file, limits={"bad_logins_per_address": 2}) as rig:
        assert [await status(rig, f"name{n}", "guess") for n in range(4)] == [401, 401, 429, 429]


@in_loop
async def test_hashing_is_off_the_loop_bounded_and_not_repeated(file, monkeypatch):
    verify, busy, seen = logins.verify_password, [], []

    def watched(*args):
        busy.append(1)
        seen.append((len(busy), threading.current_thread() is threading.main_thread()))
        time.sleep(0.02)
        busy.pop()
        return verify(*args)

    monkeypatch.setattr(logins, "verify_password", watched)
    async with running([], accounts_file=file) as rig:
        assert set(await asyncio.gather(*(status(rig, "one", PASSWORD) for _ in range(20)))) == {200}
        assert len(seen) <= logins.HASHES_AT_ONCE
        answers = await asyncio.gather(*(status(rig, "two", f"guess{n}") for n in range(20)))
    assert answers.count(401) < Limits().bad_logins_per_name + logins.HASHES_AT_ONCE
    assert max(seen)[0] <= logins.HASHES_AT_ONCE
    assert not any(on_loop for _, on_loop in seen)


@in_loop
async def test_changes_to_the_file_reach_open_connections(file):
    names = "kept", "removed", "rekeyed", "narrowed", "halved", "halved"
    write_accounts(file, **{name: {"connections": 2} for name in names})
    async with running([], accounts_file=file) as rig:
        clients = []
        for name in names:
            clients.append(await rig.get("VRS", login=(name, PASSWORD), at_m=CENTRE_M))
            assert await clients[-1].status() == 200
        rekeyed = {"password_hash": cheap_hash("another-one")}
        write_accounts(file, kept={}, rekeyed=rekeyed, narrowed={"mountpoints": ("NEAR",)}, halved={}, added={})
        await until(lambda: sum(client.closed for client in clients) >= 4)
        assert [client.closed for client in clients] == [False, True, True, True, False, True]
        tries = [("rekeyed", PASSWORD), ("rekeyed", "another-one"), ("added", PASSWORD)]
        assert [await status(rig, *login) for login in tries] == [401, 200, 200]


@in_loop
async def test_on_loopback_the_first_account_ends_free_access(tmp_path):
    async with running([], accounts_file=tmp_path / "accounts.json") as rig:
        free = await rig.rover("VRS")
        write_accounts(tmp_path / "accounts.json", one={})
        await free.ends()
        assert [await status(rig), await status(rig, "one", PASSWORD)] == [401, 200]


@pytest.mark.parametrize(("text", "word"), [("{", "damaged"), ('{"version": 2}', "version 2"), (None, "gone")])
@in_loop
async def test_a_file_that_turns_bad_leaves_the_accounts_as_they_were(file, text, word, caplog):
    async with running([], accounts_file=file) as rig:
        file.unlink() if text is None else file.write_text(text)
        await until(lambda: word in caplog.text)
        assert [await status(rig), await status(rig, "one", PASSWORD)] == [401, 200]
    assert len(caplog.records) == 1


@in_loop
async def test_beyond_loopback_removing_the_last_account_admits_nobody(file):
    gate = logins.Logins(CasterSettings(host="caster.example", accounts_file=file), Limits(), time.monotonic)
    write_accounts(file)
    assert await gate.refresh()
    with pytest.raises(logins.Refused) as refusal:
        await gate.rover(Request("GET", "VRS", 2), "192.0.2.1")
    assert refusal.value.status == HTTPStatus.UNAUTHORIZED
