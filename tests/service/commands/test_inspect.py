import json

import pytest
import typer
from typer.testing import CliRunner

from gnss.records import InputError
from service.commands.inspect import inspect
from tests.formats import made_files as made


def run(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "kind", "status"),
    [
        (made.observations(), "observations", 0),
        (made.ionex((0, 24)), "ionex", 0),
        (made.ionex((0, 24))[:200], "ionex", 1),
        (made.navigation_header(), "navigation", 1),
        ("<html>", "unknown", 1),
    ],
    ids=range(5),
)
def test_exit_status(tmp_path, text, kind, status):
    (path := tmp_path / "file").write_text(text)
    result = run(path, "--json")
    assert (json.loads(result.stdout)["kind"], result.exit_code, run(path).exit_code) == (kind, status, status)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        run(tmp_path / "none")


def test_outside_text_stays_text(tmp_path):
    (path := tmp_path / "[red]a\x1b[2J\nb").write_text("x")
    assert "[red]a\\x1b[2J\\nb: unknown kind" in run(path).stdout


def test_date_dates_a_recording(corpus):
    reports = ((path, run(path, "--json")) for path in sorted((corpus / "rtcm").glob("*.rtcm3"), key=_size))
    path = next(path for path, result in reports if "--date" in json.loads(result.stdout).get("reason", ""))
    result = run(path, "--json", "--date", "2024-01-17")
    assert result.exit_code == 0
    assert "2024-01-14" <= json.loads(result.stdout)["first_gpst"] < "2024-01-21"


def _size(path):
    return path.stat().st_size
