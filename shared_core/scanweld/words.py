"""Figures and lists as a reader wants them."""

import math
from collections.abc import Sequence

NO_VALUE = "\N{EN DASH}"


def mm(metres: float, *, signed: bool = False) -> str:
    """Millimetres without the unit, for a table."""
    if not math.isfinite(metres):
        return NO_VALUE
    decimals = 1 if abs(metres) < 0.09995 else 0
    return f"{round(1000 * metres, decimals) + 0.0:{'+' * signed},.{decimals}f}"


def distance(metres: float) -> str:
    """A small distance with its unit."""
    if not math.isfinite(metres):
        return "not measurable"
    return f"{metres:.2f} m" if abs(metres) >= 0.9995 else f"{mm(metres).removesuffix('.0')} mm"


def length(metres: float) -> str:
    """A length of route with its unit."""
    return f"{metres / 1000:.1f} km" if metres >= 2000 else f"{metres:,.0f} m"


def percent(share: float) -> str:
    """Never rounds up to all, nor down to none."""
    if not math.isfinite(share):
        return NO_VALUE
    return f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}"


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def listed(names: Sequence[str], most: int = 6) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
