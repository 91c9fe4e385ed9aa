import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss.epoch import StationEpoch, empty_observations
from ingest.assembly import EpochAssembler
from ingest.merge import MAX_HELD_EPOCHS, MAX_MISSES

T0 = 1_400_000_010  # a multiple of 30
NOTHING = empty_observations(0)


def live(name, seconds, latency_s=0.1, error_s=0.0):
    """(arrival, station, tag) of a station in real time, whose tags are wrong by `error_s`."""
    return [(second + latency_s, name, second + error_s) for second in seconds]


class Run:
    """Drives an assembler as a service would: it polls at each deadline and at no other time."""

    def __init__(self, *streams, wait_s=0.5):
        self.assembler = EpochAssembler(wait_s)
        self.out = []
        arrivals = sorted((arrival for stream in streams for arrival in stream), key=lambda arrival: arrival[0])
        for now_s, name, tag_s in arrivals:
            self._poll_until(now_s)
            self._keep(self.assembler.add(StationEpoch(name, T0 + tag_s, NOTHING), now_s), now_s)
        self._poll_until(arrivals[-1][0] + 200)
        self.sent = len(arrivals)
        self.times = [second for second, _, _ in self.out]
        self.names = {second: names for second, names, _ in self.out}
        self.delay_s = {second: round(at_s - second, 6) for second, _, at_s in self.out}
        self.dropped = {name: dict(counts) for name, counts in self.assembler.dropped.items() if counts}

    def _poll_until(self, end_s):
        while (due_s := self.assembler.deadline_s()) is not None and due_s <= end_s:
            self._keep(self.assembler.poll(due_s), due_s)

    def _keep(self, epochs, now_s):
        for epoch in epochs:
            assert all(abs(station.gpst_s - epoch.gpst_s) < 0.03 for station in epoch.stations)
            self.out.append((epoch.gpst_s - T0, "".join(station.station for station in epoch.stations), now_s))

    def seconds_with(self, name):
        return [second for second, names, _ in self.out if name in names]


def test_an_epoch_leaves_with_its_last_station():
    run = Run(live("A", range(20), 0.1), live("B", range(20), 0.3), live("C", range(20), 0.2))
    assert run.names == dict.fromkeys(range(20), "ABC")
    assert run.delay_s == {0: 0.6} | dict.fromkeys(range(1, 20), 0.3)
    assert run.assembler.lag_s("B") == pytest.approx(0.2)
    assert run.assembler.lag_s("nobody") is None
    assert run.assembler.deadline_s() is None


def test_a_station_that_has_moved_on_is_not_waited_for():
    run = Run(live("A", range(12)), live("B", range(10)), [(10.2, "B", 11)])
    assert (run.names[10], run.delay_s[10]) == ("A", 0.2)


@pytest.mark.parametrize("dying", ["C", "BC"])
def test_dead_stations_are_waited_for_briefly_and_taken_back(dying):
    run = Run(*(live(n, [*range(10), *range(100, 110)], 0.2) if n in dying else live(n, range(110)) for n in "ABC"))
    assert run.times == list(range(110))
    assert [run.delay_s[second] for second in range(10, 10 + MAX_MISSES)] == [0.6] * MAX_MISSES
    assert max(run.delay_s[second] for second in range(10 + MAX_MISSES, 100)) <= 0.2
    assert all(run.names[second] == "ABC" for second in range(101, 110))


@pytest.mark.parametrize("latency_s", [0.9, 4.3])
def test_a_persistently_late_station_holds_nobody_up_until_it_recovers(latency_s):
    late = live("C", range(10), 0.2) + live("C", range(10, 40), latency_s) + live("C", range(45, 60), 0.2)
    run = Run(live("A", range(60)), live("B", range(60)), late)
    assert {run.delay_s[second] for second in range(10 + MAX_MISSES, 45)} == {0.1}
    assert all(run.names[second] == "ABC" for second in range(46, 60))
    assert run.dropped == {"C": {"late": 31}}


def test_the_lag_of_a_late_station_is_known():
    assert Run(live("A", range(20)), live("B", range(20)), live("C", range(20), 2.6)).assembler.lag_s(
        "C"
    ) == pytest.approx(2.5)


def test_mixed_rates_and_off_second_tags():
    fast = live("A", [tenth / 10 for tenth in range(1210)], error_s=0.001)
    run = Run(
        fast, live("B", range(121), 0.15, -0.02), live("C", range(0, 121, 5), 0.3), live("D", range(0, 121, 30), 0.4)
    )
    assert run.names == {s: "ABCD" if s % 30 == 0 else "ABC" if s % 5 == 0 else "AB" for s in range(121)}
    assert all(run.delay_s[second] == 0.15 for second in range(31, 121) if second % 5)
    assert run.dropped == {"A": {"between_seconds": 1089}}


def test_a_network_that_changes_its_rate_loses_nothing():
    seconds = [*range(0, 300, 30), *range(300, 320), *range(330, 600, 30)]
    run = Run(live("A", seconds), live("B", seconds, 0.2), live("C", seconds, 0.3))
    assert run.names == dict.fromkeys(seconds, "ABC")


@pytest.mark.parametrize("error_s", [604_800, 3600, 90, -90, -3600])
@pytest.mark.parametrize("start", [-20, 0, 20])
@pytest.mark.parametrize("interval_s", [1, 30])
def test_one_station_with_a_wrong_time_harms_nobody(error_s, start, interval_s):
    seconds = range(0, 300, interval_s)
    run = Run(live("X", range(start, 300), 0.0, error_s), live("A", seconds, 0.1), live("B", seconds, 0.2))
    tail = [(second, names) for second, names, at_s in run.out if at_s > 0.6]
    assert tail[-len(seconds) + 1 :] == [(second, "AB") for second in seconds[1:]]
    assert (0, "AB") in [(second, names) for second, names, _ in run.out]
    assert max(run.delay_s[second] for second in seconds[1:]) == 0.2
    assert list(run.dropped) == ["X"]
    assert run.dropped["X"]["future" if error_s > 0 else "past"] >= 279


@pytest.mark.parametrize("lead_s", [1, 3, 18, 50])
@pytest.mark.parametrize("start", [-20, 20])
def test_one_station_a_little_ahead_does_not_make_the_rest_late(lead_s, start):
    run = Run(live("X", range(start, 150), 0.1, lead_s), live("A", range(150), 0.2), live("B", range(150), 0.3))
    settled = range(lead_s + 25, 150)
    assert start < 0 or run.times == sorted(set(run.times))  # if X came first, the rest may turn time back
    assert all(run.names[second] == "ABX" and run.delay_s[second] == 0.3 for second in settled)


def test_one_station_with_far_less_latency_does_not_make_the_rest_late():
    run = Run(live("X", range(40), 0.05), *(live(name, range(40), 0.7 + i / 10) for i, name in enumerate("ABC")))
    assert all(run.names[second] == "ABCX" for second in range(3, 40))


def test_a_fast_station_keeps_its_rate_beside_a_slow_late_majority():
    run = Run(live("X", range(200)), live("A", range(0, 200, 30), 0.8), live("B", range(0, 200, 30), 0.9))
    assert all(run.delay_s[second] == 0.1 for second in range(121, 150))
    assert run.names[150] == "ABX"


def test_a_station_whose_time_runs_away_cannot_carry_the_network_off():
    runaway = live("X", range(10)) + [(10 + step / 10_000, "X", 10 + step) for step in range(3000)]
    run = Run(runaway, live("A", range(120), 0.2), live("B", range(120), 0.3))
    assert set(range(75, 120)) <= set(run.seconds_with("A"))


@pytest.mark.parametrize("names", ["A", "AB", "ABC"])
@pytest.mark.parametrize("glitch_s", [40, 1e6, -1e6, float("nan")])
def test_a_single_wrong_tag_costs_only_itself(names, glitch_s):
    if names == "A" and glitch_s == 40:
        glitch_s = 100  # alone, a short step ahead cannot be told from a gap
    glitching = live("A", range(10)) + live("A", [10], error_s=glitch_s) + live("A", range(11, 30))
    run = Run(glitching, *(live(name, range(30), 0.2) for name in names[1:]))
    assert run.seconds_with("A") == [second for second in range(30) if second != 10]
    assert list(run.dropped) == ["A"]


@pytest.mark.parametrize("names", ["A", "ABC"])
@pytest.mark.parametrize(("pause_s", "jump_s"), [(900, 0), (0, 86_400), (0, -86_400), (3, -23)])
def test_a_whole_network_that_jumps_is_followed(names, pause_s, jump_s):
    after = range(20 + pause_s, 40 + pause_s)
    run = Run(*(live(n, range(20), i / 10) + live(n, after, i / 10, jump_s) for i, n in enumerate(names)))
    assert [(s, n) for s, n, _ in run.out] == [(s, names) for s in [*range(20), *(s + jump_s for s in after)]]


def test_epochs_sent_again_after_a_reconnection_do_not_turn_time_back():
    run = Run(
        *(live(name, range(20)) + [(20.0, name, s) for s in range(15, 20)] + live(name, range(20, 30)) for name in "AB")
    )
    assert run.times == list(range(30))
    assert run.dropped == {"A": {"repeated": 5}, "B": {"repeated": 5}}


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from([1000, 30_000]), st.booleans())
def test_a_fast_replay_in_bursts_loses_nothing(seed, speed, gaps):
    rng = random.Random(seed)
    unit_s = speed // 1000
    streams, expected = [], {}
    for name, interval in zip("ABCD", (1, 1, 1, 1 if unit_s > 1 else 30), strict=True):
        steps = range(0, 900, interval)
        if gaps:  # one of the whole network, and one of this station
            own = rng.randrange(30, 900)
            steps = [step for step in steps if not 420 <= step < 600 and not own <= step < own + 90]
        stream, flush_s = [], -1.0
        for step in steps:
            if step / 1000 > flush_s:
                flush_s = step / 1000 + rng.uniform(0, 0.49)
            stream.append((flush_s, name, step * unit_s))
            expected[step * unit_s] = expected.get(step * unit_s, "") + name
        streams.append(stream)
    run = Run(*streams)
    assert [(second, names) for second, names, _ in run.out] == sorted(expected.items())


def test_a_station_that_stalls_in_a_fast_replay_rejoins():
    stalled = [(max(s / 1000, 2.0) if s > 1000 else s / 1000 + 0.01, "C", s) for s in range(4000)]
    run = Run(*([(s / 1000, name, s) for s in range(4000)] for name in "AB"), stalled)
    assert run.seconds_with("A") == list(range(4000))
    assert set(range(2050, 4000)) <= set(run.seconds_with("C"))


def test_memory_is_bounded():
    run = Run([(0.0, "A", second) for second in range(MAX_HELD_EPOCHS + 50)])
    assert run.dropped == {"A": {"overflow": 50}}


@given(
    st.lists(
        st.tuples(st.floats(0, 3), st.sampled_from("ABCD"), st.sampled_from([1, 1, 1, 0, 5, 30, -3, 99, -99])),
        min_size=1,
        max_size=150,
    )
)
def test_every_epoch_is_released_or_counted(steps):
    now_s, tags, arrivals = 0.0, dict.fromkeys("ABCD", 0), []
    for pause_s, name, step_s in steps:
        now_s, tags[name] = now_s + pause_s, tags[name] + step_s
        arrivals.append((now_s, name, tags[name]))
    run = Run(arrivals)
    accounted = sum(len(names) for _, names, _ in run.out) + sum(sum(c.values()) for c in run.dropped.values())
    assert run.assembler.deadline_s() is None
    assert run.sent - 4 <= accounted <= run.sent  # each station may have one unconfirmed jump
