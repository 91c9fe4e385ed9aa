from datetime import datetime

import pytest

from formats.rtcm import StreamDecoder, date_recording, decoder, encode_date, encode_ephemeris
from gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnss.time import DAY_S, WEEK_S, gpst_from_calendar
from tests.formats.rtcm.streams import (
    T0,
    T2024,
    decode,
    epochs,
    frames,
    glonass,
    kepler,
    msm,
    only,
    patched,
    retagged,
    times,
)

TODAY = gpst_from_calendar(datetime(2026, 12, 20, 9))
WEEK_END = 2300 * WEEK_S


def run(start_s, count=4, step_s=1):
    return [start_s + step_s * step for step in range(count)]


def test_without_a_date_nothing_is_guessed():
    records, used = decode(msm(*run(T0)))
    assert (records, used.skipped) == ([], {"no date": 16})
    assert date_recording(msm(*run(T0))) is None


def test_the_latest_undated_messages_wait_for_a_date(monkeypatch):
    monkeypatch.setattr(decoder, "MAX_UNDATED_MESSAGES", 8)
    assert times(msm(*run(T0)) + encode_date(T0 + 4, 1)) == run(T0)[2:]


@pytest.mark.parametrize("off_s", [-3 * DAY_S, 0, 3 * DAY_S])
def test_a_hint_or_the_clock_gives_the_week(off_s):
    assert times(msm(*run(T0)), T0 + off_s) == run(T0)
    assert times(msm(*run(T0)), clock=lambda: T0 + off_s) == run(T0)


@pytest.mark.parametrize("options", [{}, {"near_gpst_s": TODAY}, {"clock": lambda: TODAY}])
@pytest.mark.parametrize("sat", ["G05", "E11", "C20", "J01", None])
def test_content_outranks_hint_and_clock(sat, options):
    toe_s = T2024 + 14 * (sat == "C20")
    lead = encode_ephemeris(kepler(sat, toe_s)) if sat else encode_date(T2024, 1)
    records, _ = decode(lead + msm(*run(T2024)), **options)
    assert [getattr(record, "toe_s", None) or record.gpst_s for record in records] == [toe_s] * bool(sat) + run(T2024)
    assert date_recording(msm(*run(T2024)) + lead) == T2024
    assert times(msm(*run(T2024)) + lead, **options) == run(T2024)


@pytest.mark.parametrize("with_1013", [False, True])
def test_an_old_recording_replayed_fast_keeps_its_own_date(with_1013):
    sent = run(T0, 400, 30)
    data = encode_date(T0, 1) * with_1013 + encode_ephemeris(kepler("G05", T0)) + msm(*sent, sats="G05")
    records, _ = decode(data, clock=lambda: TODAY)
    assert [records[0].toe_s] + [epoch.gpst_s for epoch in records[1:]] == [T0, *sent]


def test_a_ten_bit_week_follows_other_content_then_the_clock_or_hint():
    early_s, late_s = T0 - 400 * WEEK_S, T0 + 624 * WEEK_S
    data = encode_ephemeris(kepler("G05", early_s)) + msm(early_s, sats="G05")
    assert times(data) == times(data, clock=lambda: TODAY) == [late_s]
    assert times(data, early_s + 50 * WEEK_S) == times(data, clock=lambda: late_s - 9 * WEEK_S) == [early_s]
    assert times(encode_date(early_s, 1) + data, clock=lambda: TODAY) == [early_s]
    assert (date_recording(data), date_recording(data, early_s)) == (late_s, early_s)


def test_late_content_corrects_the_date_and_the_ephemerides():
    orbit, live = encode_ephemeris(glonass(T0 + 915)), StreamDecoder("SIM", clock=lambda: TODAY)
    assert live.feed(orbit + msm(T0))[-1].gpst_s == pytest.approx(TODAY, abs=WEEK_S / 2)
    records = live.feed(encode_date(T0, 1) + msm(T0 + 1) + orbit + msm(T0 + 2))
    assert (records[-2].toe_s, records[-1].gpst_s) == (T0 + 915, T0 + 2)


@pytest.mark.parametrize("start_s", [WEEK_END - 20, WEEK_END - 10_800, T2024 + 9 * 3600])
def test_week_and_moscow_day_rollovers(start_s):
    decoded = epochs(msm(*run(start_s, 45)), start_s - DAY_S)
    assert [epoch.gpst_s for epoch in decoded] == run(start_s, 45)
    assert {len(epoch.observations) for epoch in decoded} == {10}


def test_a_leap_second_splits_no_epoch():
    sent = run(gpst_from_calendar(datetime(2017, 1, 1)), 30)
    decoded = epochs(msm(*sent), sent[0])
    assert [epoch.gpst_s for epoch in decoded] == sent
    assert sum(len(epoch.observations) < 10 for epoch in decoded) <= 1


def test_time_and_glonass_ephemerides_advance_with_the_data_for_weeks():
    sent = run(T2024, 90, 6 * 3600)
    # Without its day number, 1020 has only a time of day.
    data = b"".join(msm(t, sats="G05") + patched(encode_ephemeris(glonass(t + 918)), 268, 11, 0) for t in sent)
    assert times(data, T2024) == sent
    assert [e.toe_s for e in only(GlonassEphemeris, decode(data, T2024)[0])][2:] == [t + 918 for t in sent][2:]


def test_a_stale_glonass_ephemeris_does_not_pass_for_todays():
    stale = glonass(T2024 + 918 - 2 * DAY_S)
    assert decode(msm(T2024) + encode_ephemeris(stale), T2024)[0][-1].toe_s == stale.toe_s


@pytest.mark.parametrize("week", [2299, 2300])
def test_an_ephemeris_at_the_turn_of_the_week_may_carry_either_number(week):
    orbit = patched(encode_ephemeris(kepler("G05", WEEK_END)), 18, 10, week)
    records, _ = decode(msm(WEEK_END - 60) + orbit + msm(WEEK_END - 59), WEEK_END)
    assert (only(KeplerEphemeris, records)[0].toe_s, records[-1].gpst_s) == (WEEK_END, WEEK_END - 59)


@pytest.mark.parametrize("at", [0, 1, 3, 6])
@pytest.mark.parametrize("wild_s", [-302_000, -5000, -7.5, 50.5, 5000, 302_399, 302_403])
def test_one_wild_tag_derails_nothing(at, wild_s):
    sent = run(T0, 6)
    got = times(msm(*sent[:at], T0 + wild_s, *sent[at:]), T0)
    assert [gpst_s for gpst_s in got if gpst_s in sent] == sent
    assert at == 0 or wild_s == 50.5 or got == sent


def test_a_wrong_date_or_stale_ephemerides_move_no_dated_stream():
    wrong = encode_date(T2024 + 5 * WEEK_S, 1) + encode_date(T2024 - 9e6, 1)
    wrong += b"".join(encode_ephemeris(kepler(f"E0{prn}", T2024 - WEEK_S)) for prn in range(1, 6))
    data = encode_date(T2024, 1) + msm(T2024) + wrong + msm(*run(T2024 + 1, 3))
    assert times(data) == run(T2024)
    assert date_recording(data) == T2024


def test_a_stale_first_ephemeris_does_not_outrank_the_clock():
    data = encode_ephemeris(kepler("E11", T2024 - 40 * DAY_S)) + msm(*run(T2024))
    assert times(data, clock=lambda: T2024) == run(T2024)


def test_a_stale_first_ephemeris_is_outvoted():
    orbits = [kepler("E01", T2024 - WEEK_S)] + [kepler(f"E0{prn}", T2024) for prn in (2, 3)]
    assert times(b"".join(map(encode_ephemeris, orbits)) + msm(*run(T2024))) == run(T2024)


def test_a_real_gap_loses_no_epoch():
    sent = run(T0) + run(T0 + 2 * DAY_S)
    assert times(msm(*sent), T0) == sent


@pytest.mark.parametrize("gap_s", [10 * DAY_S, WEEK_S + 4, -30 * DAY_S])
def test_content_dates_the_far_side_of_a_long_gap(gap_s):
    data = b"".join(encode_date(start_s, 1) + msm(*run(start_s)) for start_s in (T0, T0 + gap_s))
    if gap_s == WEEK_S + 4:  # the tags run on unbroken, so one 1013 alone is taken for a fault
        data += b"".join(encode_date(t, 1) + msm(t) for t in run(T0 + gap_s + 4))
        assert times(data)[-1] == T0 + gap_s + 7
    else:
        assert times(data) == run(T0) + run(T0 + gap_s)


def test_a_live_stream_resumes_at_once_after_an_outage_of_any_length():
    now = [T2024]
    live = StreamDecoder("SIM", clock=lambda: now[0])
    for now[0] in (T2024, T2024 + 1, T2024 + 20 * DAY_S, T2024 + 20 * DAY_S + 1):
        (epoch,) = live.feed(msm(now[0]))
        assert (epoch.gpst_s, len(epoch.observations)) == (now[0], 10)


def test_glonass_alone_at_the_start_takes_the_right_day():
    sent = run(T2024 + 8 * 3600)
    midnight_s = T2024 - 12 * 3600
    assert times(msm(sent[0], sats="R03") + msm(*sent[1:]), midnight_s) == sent
    assert times(msm(*sent, sats="R03"), midnight_s) == sent


def test_a_leap_second_newer_than_our_table_is_taken_from_1013():
    data = patched(encode_date(TODAY, 1), 62, 8, 19) + retagged(msm(*run(TODAY)), 1087, -1000)
    assert [len(epoch.observations) for epoch in epochs(data)] == [10] * 4


def test_a_senders_own_leap_count_is_learnt_from_its_tags():
    decoded = epochs(retagged(msm(*run(T2024)), 1087, 2000), T2024)
    assert [(epoch.gpst_s, len(epoch.observations)) for epoch in decoded] == list(
        zip(run(T2024), [8, 10, 10, 10], strict=True)
    )


def test_beidou_is_moved_to_gps_time_once():
    (one,) = frames(msm(T0, sats="C20"))
    assert int.from_bytes(one[6:10]) >> 2 == (T0 - 14) % WEEK_S * 1000
    assert times(one, T0) == [T0]
