from collections import Counter

import numpy as np
import pytest

from formats.biases import read_bias_sinex, read_dcb
from formats.ionex import read_ionex
from formats.text import read_lines
from formats.unpack import Source
from gnss.signals import signal_name
from gnss.time import DAY_S
from tests.formats.made_files import START_S, bias_sinex, dcb


def summary(biases):
    return [(b.sat, signal_name(b.signal), b.other and signal_name(b.other), round(b.bias_m, 4)) for b in biases]


def test_bias_sinex_gives_satellite_code_biases_only():
    biases = read_bias_sinex(bias_sinex().splitlines(), Counter())
    assert summary(biases) == [(5, "1C", "1W", -0.5996), (211, "5Q", None, 2.9979)]
    assert (biases[0].valid_from_s, biases[0].valid_until_s) == (START_S, START_S + DAY_S)


def test_a_monthly_dcb_table():
    biases = read_dcb(dcb().splitlines(), Counter())
    assert summary(biases) == [(5, "1W", "1C", 0.5996), (103, "1P", "1C", -0.2998)]
    assert (biases[0].valid_from_s, biases[0].valid_until_s) == (START_S - 3 * DAY_S, START_S + 28 * DAY_S)


def test_two_providers_and_formats_agree(corpus):
    table = read_dcb(read_lines(Source(corpus / "storm-2015/P1P21503.DCB.gz"), Counter()), Counter())
    maps = read_ionex(read_lines(Source(corpus / "storm-2015/igsg0760.15i.gz"), Counter()), Counter())
    daily = {(b.sat, b.signal, b.other): b.bias_m for b in maps.biases if b.sat < 100}
    errors_m = [b.bias_m - daily[key] for b in table if (key := (b.sat, b.signal, b.other)) in daily]
    assert len(errors_m) > 28
    assert np.std(errors_m) == pytest.approx(0, abs=0.1)
