"""Finding when a recording began."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from statistics import median_low

from formats.rtcm.bits import Unusable, parse
from formats.rtcm.dates import CURRENT_S, Claim, Trust, read_date
from formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, glonass_claim, kepler_claim
from formats.rtcm.framing import Framer, message_number
from formats.rtcm.grouping import SYSTEM_OF_MESSAGE, own_tag_ms
from formats.rtcm.ssr import SSR_MESSAGES, ssr_time_of_week_s
from gnss.satellites import System
from gnss.time import DAY_S, WEEK_S, unwrap_time

_ENOUGH_CLAIMS = 24
_CHUNK_BYTES = 1 << 16


def _claim(number: int, payload: bytes, era_s: float | None) -> Claim | None:
    if number == 1013:
        return read_date(payload)[0]
    return glonass_claim(parse(payload)) if number == 1020 else kepler_claim(number, parse(payload), era_s)


def date_recording(data: bytes, near_gpst_s: float | None = None) -> float | None:
    """About when a recording starts, from its 1013 messages and ephemerides; None if they do not tell.

    `near_gpst_s` only settles what the content leaves open, such as which 1024 weeks a GPS week number lies in.
    """
    framer = Framer()
    chunks = (data[at : at + _CHUNK_BYTES] for at in range(0, len(data), _CHUNK_BYTES))
    return date_frames((frame for chunk in chunks for frame in framer.feed(chunk)), near_gpst_s)


def date_frames(frames: Iterable[bytes], near_gpst_s: float | None) -> float | None:
    first_s: list[float] = []
    """The first few time tags, counted like `latest_s` from the start of the recording's first week."""
    latest_s: list[float] = []
    claims: dict[bytes, tuple[Claim, float | None]] = {}
    for frame in frames:
        number, payload = message_number(frame), frame[3:-3]
        with suppress(Unusable):
            if number == 1013 or number in EPHEMERIS_MESSAGES:
                if payload not in claims and (claim := _claim(number, payload, near_gpst_s)):
                    claims[payload] = claim, median_low(latest_s) if latest_s else None
            elif number in SSR_MESSAGES or SYSTEM_OF_MESSAGE.get(number, System.GLONASS) != System.GLONASS:
                is_ssr = number in SSR_MESSAGES
                tag_s = ssr_time_of_week_s(number, payload) if is_ssr else own_tag_ms(number, payload) / 1000
                latest_s = [*latest_s[-4:], unwrap_time(tag_s, WEEK_S, median_low(latest_s or [tag_s]))]
                first_s = latest_s if len(first_s) < 5 else first_s
        if len(claims) >= _ENOUGH_CLAIMS and len(first_s) == 5:
            break
    if not claims:
        return None
    if not first_s:
        best = max(claim.trust for claim, _ in claims.values())
        return median_low([c.nearest(near_gpst_s) for c, _ in claims.values() if c.trust == best][:_ENOUGH_CLAIMS])

    start_s = min(tag_s for tag_s in first_s if abs(tag_s - median_low(first_s)) <= CURRENT_S)
    for tolerance_s in (CURRENT_S, DAY_S):
        votes: dict[Trust, Counter[int]] = {}
        for claim, then_s in claims.values():
            exact = Claim(claim.nearest(near_gpst_s), claim.trust)
            if (week := exact.weeks_after(start_s if then_s is None else then_s, tolerance_s)) is not None:
                # Among weak claims, one that names a single week outweighs those that allow two.
                votes.setdefault(claim.trust, Counter())[week] += 1 if claim.or_weeks else _ENOUGH_CLAIMS
        if votes:
            return start_s + WEEK_S * votes[max(votes)].most_common(1)[0][0]
    return None
