"""What a user is told of a file's skipped records."""

from collections import Counter

from formats.text import OTHER_SYSTEM

ROUTINE_SKIPS = frozenset(
    {
        OTHER_SYSTEM,
        "bytes outside frames",  # damage shows as a bad checksum too
        "calibration of one serial number",
        "cycle-slip record",
        "external event",
        "legacy message beside MSM",
        "phase or inter-system bias",
        "repeated epoch",
        "repeated message",
        "signal without code or phase",
        "unsupported navigation message",
        "unused message",
    }
)
"""Sound files have these, and the solution loses nothing by them."""


def skip_note(name: str, skipped: Counter[str]) -> str | None:
    """None if only routine things were skipped."""
    reasons = [f"{reason} ({count})" for reason, count in sorted((+skipped).items()) if reason not in ROUTINE_SKIPS]
    return f"Skipped in {name}: {'; '.join(reasons)}." if reasons else None
