import re

import httpx

from tests.api.caster.rig import write_accounts
from tests.service.live import eventually, ionocast, processes_naming, read_through, short_folder


def test_serve_follows_a_replay_and_both_end_on_sigterm(corpus, tmp_path):
    files = [corpus / "catalonia-2010" / name for name in ("MATA0770.10o.gz", "GARR0770.10o.gz", "brdc0770.10n.gz")]
    with short_folder() as folder, ionocast("replay", *files, "--port", 0, "--speed", 300) as replay:
        urls = re.findall(r"ntrip://\S+", read_through(replay, "/MATA"))
        urls.append(urls[0].replace("GARR", "NONE"))
        tables = [f'[[station]]\nname = "{url[-4:]}"\nurl = "{url}"\n' for url in urls]
        (tmp_path / "config.toml").write_text("[http]\nport = 0\n[caster]\nport = 0\n" + "".join(tables))
        with ionocast("serve", tmp_path / "config.toml", tmpdir=folder) as serve:
            url = re.search(r"(http://\S+)/v1", read_through(serve, "/v1/status"))[1]
            with httpx.Client(base_url=url, trust_env=False, timeout=None) as http:
                eventually(lambda: all(one["satellites"] for one in http.get("/v1/stations").json()[:2]))
                links = {one["name"]: one["link"]["state"] for one in http.get("/v1/stations").json()}
                assert links == {"GARR": "streaming", "MATA": "streaming", "NONE": "wrong_mountpoint"}
                assert http.get("/v1/status").json()["gpst"].startswith("2010-03-18T")
            for process in (serve, replay):
                process.terminate()
                assert "Traceback" not in process.communicate()[1] and process.returncode == 0
        assert not processes_naming(folder)


def test_serve_uses_the_accounts_beside_its_configuration_and_says_so(tmp_path):
    (tmp_path / "etc").mkdir()
    config = '[http]\nport = 0\n[caster]\nport = 0\n[[station]]\nname = "roof"\nupload = true\n'
    (tmp_path / "etc/c.toml").write_text(config)
    used = write_accounts(tmp_path / "etc/accounts.json", one={})
    unused = write_accounts(tmp_path / "accounts.json", two={})
    with ionocast("serve", "etc/c.toml", cwd=tmp_path) as serve:
        text = read_through(serve, f"{unused} is NOT used")
        url = "http://" + re.search(r"NTRIP caster +(\S+)", text)[1] + "/VRS"
        assert httpx.get(url, headers={"Ntrip-Version": "Ntrip/2.0"}, trust_env=False).status_code == 401
    assert f"Rovers need a login: {used} holds 1 rover account." in text
    assert f"ROOF cannot upload until it has a password: ionocast accounts add ROOF --file {used} --upload" in text


def test_errors_come_one_to_a_line_and_outside_text_stays_text(tmp_path):
    (config := tmp_path / "c\x1b[2J\n.toml").write_text("simulate = true\n[http]\nport = -1\n")
    with ionocast("serve", config) as serve:
        lines = serve.communicate()[1].splitlines()
    assert serve.returncode == 2 and lines[0] == "ionocast: 3 errors:" and len(lines) == 4
    assert all(map(str.isprintable, lines))


def test_replay_says_at_its_start_what_rtcm_does_not_carry(corpus):
    files = [corpus / "europe-2010" / name for name in ("pots0020.10d.gz", "igs15646.sp3.gz")]
    with ionocast("replay", *files, "--port", 0) as replay:
        read_through(replay, "/POTS")
        assert replay.stderr.readline().startswith(f"RTCM does not carry {files[1]}: name it under files")
