"""How DMPs are chosen. Defaults are from table 5 of Takai et al., but the spacing's."""

from dataclasses import dataclass

from scanweld.settings.declaration import Settings, setting

# Why a DMP exists. Where candidates share a block, the earlier reason wins.
REASONS = ("user", "crossing", "start", "end", "turn", "acceleration", "spacing", "partner")
PAPER_SPACING = 250.0  # metres
SPACING_TIME = 4.0  # seconds. Drift changes with time, and for so long it is nearly a straight line.


@dataclass(frozen=True, kw_only=True)
class DmpSettings(Settings):
    """Where along a trajectory the difference modification points (DMPs) go, and which of them are paired."""

    dmp_acceleration: float = setting(
        1.5, "DMPs: acceleration", "Harder braking or speeding up makes DMPs.", unit="m/s2", low=0.01, high=100
    )
    dmp_turn_rate: float = setting(
        8.5, "DMPs: turn rate", "Faster turning makes DMPs.", unit="deg/s", low=0.01, high=1000
    )
    dmp_margin: float = setting(
        10.0,
        "DMPs: margin",
        "DMPs lie this far before and after a change of speed or a turn.",
        unit="m",
        low=0,
        high=1000,
    )
    dmp_spacing: float | None = setting(
        None,
        "DMPs: largest spacing",
        f"Longer stretches get DMPs at regular intervals. By default it is {SPACING_TIME:g} s of driving, and at most "
        f"the paper's {PAPER_SPACING:g} m.",
        unit="m",
        low=2,
        high=100_000,
    )
    dmp_pair_distance: float = setting(
        20.0,
        "DMPs: pair distance",
        "A DMP is paired with other passes within this distance.",
        unit="m",
        low=1,
        high=5000,
    )
    dmp_block: float = setting(
        10.0, "DMPs: block length", "Each block of this length keeps one DMP.", unit="m", low=1, high=10_000
    )
