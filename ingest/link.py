"""How the link to a station is doing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from gnss.records import InputError


class LinkState(StrEnum):
    CONNECTING = "connecting"
    STREAMING = "streaming"
    SILENT = "silent"
    WRONG_MOUNTPOINT = "wrong_mountpoint"
    LOGIN_REFUSED = "login_refused"
    UNREACHABLE = "unreachable"
    TLS_FAILED = "tls_failed"
    BAD_REPLY = "bad_reply"
    NOT_RTCM = "not_rtcm"
    FLOODING = "flooding"
    FINISHED = "finished"


@dataclass(frozen=True, slots=True)
class LinkStatus:
    station: str
    state: LinkState
    detail: str = ""
    """The cause and the fix. It never holds a password or text sent by the other end."""
    reconnects: int = 0
    skipped: Mapping[str, int] = field(default_factory=dict)
    """What the decoder passed over, by reason, on all connections so far."""


class LinkError(InputError):
    """A connection could not be made, or ended."""

    def __init__(self, state: LinkState, detail: str) -> None:
        super().__init__(detail)
        self.state = state
