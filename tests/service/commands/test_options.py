import pytest

from gnss.records import InputError
from gnss.time import format_gpst
from service.commands.options import parse_date


def test_a_date_is_its_noon():
    assert format_gpst(parse_date("2024-02-29")) == "2024-02-29T12:00:00"
    assert parse_date(None) is None


@pytest.mark.parametrize("text", ["01/02/2024", "2023-02-29", "1979-12-31", "", "today"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="--date"):
        parse_date(text)
