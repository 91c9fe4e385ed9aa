"""What the caster reports of itself: counts, and nothing that identifies or locates a rover."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class CasterStatus:
    rovers: dict[str, int]
    """By mountpoint; those without a rover are left out."""
    on_nearest_base: dict[str, int]
    """Rovers on a VRS mountpoint who are being served the nearest base instead, by reason."""
    unserved: dict[str, int]
    """Rovers on VRS or NEAR who get nothing: `no_position` or `no_base`."""
    uploads: int
    epochs_dropped: int
    """Since the start, summed over rovers: to slow links, or because the caster could not keep up."""
