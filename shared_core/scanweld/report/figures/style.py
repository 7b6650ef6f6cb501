"""The colours of reports and layers. They can be told apart with the common kinds of colour blindness."""

INK, SOFT, RULE, PAPER, ALERT = "#1d2733", "#5a6675", "#d9dee5", "#f6f7f9", "#a61e2b"
BEFORE, AFTER = "#e08a3c", "#2a6f9e"
UNMEASURED = "#dddcd9"
STRETCH = "#7b3fa0"
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7f7f2a")

# Distances are classed by these multiples of the tolerance: cool within it, warm beyond.
CLASS_LIMITS = (0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
CLASS_COLOURS = ("#4a94c6", "#7fbbe0", "#b0dcf4", "#fbd98a", "#f4a04f", "#d9532c", "#8e1b25")

# A signed difference, by the limits from the tolerance to five times that: blue below, green within, red above.
SIGNED_COLOURS = ("#08306b", "#2a6fbe", "#8fc3ec", "#60d890", "#fbc46a", "#e8682f", "#8e1b25")


def signed_limits(tolerance: float) -> list[float]:
    """Between the `SIGNED_COLOURS`, in millimetres."""
    limits = [1000 * tolerance * multiple for multiple in CLASS_LIMITS if 1 <= multiple <= 5]
    return [-limit for limit in reversed(limits)] + limits


def label_colours(labels: list[int]) -> dict[int, str]:
    """A colour for each pass or scan. Each keeps its own from one picture to the next, unless two would share one."""
    shades = [label % len(SERIES) for label in labels]
    shades = shades if len(set(shades)) == len(shades) else list(range(len(labels)))
    return {label: SERIES[shade % len(SERIES)] for label, shade in zip(labels, shades, strict=True)}
