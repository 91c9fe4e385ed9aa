import re

import httpx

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
