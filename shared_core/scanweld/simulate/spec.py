"""What survey to simulate. Sizes are in metres, seconds and degrees."""

from dataclasses import dataclass, field
from typing import Literal

SceneName = Literal[
    "street", "town", "tunnel", "overpass", "garage", "field", "farmland", "alleys", "forest", "village"
]
ScannerName = Literal["profile", "single-profile", "spinning", "airborne", "drone"]

CRS = "EPSG:25832"
ORIGIN = (412_300.0, 5_652_700.0, 84.0)
START_TIME = 401_450_400.0  # adjusted standard GPS time, on a weekday morning


@dataclass(frozen=True)
class Drift:
    """The error of the trajectory. Its parts add up.

    `position` and `attitude` are the RMS per axis of a smooth random error, which keeps its value for about `pace`
    seconds. `outage` is the peak of one bump, `outage_duration` long, in the middle of the last pass. `heading_rate`,
    in degrees per minute, turns the heading steadily and carries the position with it, as in dead reckoning.
    With `stated`, the trajectory carries standard deviations that cover the random error and the bump.

    `jumps` times, the position creeps away by `jump_size` over `jump_creep` seconds, and snaps back in one record.
    `bad_tail` is the last share of the route that goes astray by metres and degrees, as failed odometry does.
    """

    position: float = 0.1
    attitude: float = 0.05
    pace: float = 20.0
    outage: float = 0.0
    outage_duration: float = 8.0
    heading_rate: float = 0.0
    stated: bool = False
    jumps: int = 0
    jump_size: float = 0.4
    jump_creep: float = 4.0
    bad_tail: float = 0.0


NO_DRIFT = Drift(position=0.0, attitude=0.0)


@dataclass(frozen=True)
class Paint:
    """What is painted on the first road: a dashed middle line, solid `lines` at its edges, and `targets` beside them.

    `unevenness` is how far the dashes' ends were laid off their period, and `wear` how far they differ after the first
    pass. An arrow and a manhole repeat every `symbols` metres. The intensity has so many `bits`.
    With `on_walls`, the dashes are dark panels at eye level instead. The road's own brightness varies over some metres
    by the share `mottling`.
    """

    dash: float = 3.0
    gap: float = 6.0
    unevenness: float = 0.05
    wear: float = 0.0
    lines: bool = True
    symbols: float = 0.0
    targets: tuple[str, ...] = ()
    target_size: float = 0.6
    bits: int = 16
    on_walls: bool = False
    mottling: float = 0.0


@dataclass(frozen=True)
class SurveySpec:
    """A course of `length` metres, driven `passes` times in alternate directions, over `days` days.

    A street is straight, a town's course turns and crosses itself, and an overpass crosses itself at a height (it
    needs 500 m). A tunnel fixes nothing along its axis, and a field nothing but height.
    `points` is the total, met to about 10%. `noise` is the standard deviation of a range. `stop` is how long the
    vehicle stands still in the first pass. With `changes`, parked cars come and go between passes.
    `speed` defaults to 10 m/s for a car or a drone, and 40 m/s for an aircraft.

    A drone flies `passes` lines side by side, and farmland, alleys, a forest and a village cover its block.
    `traffic` is how many moving vehicles a car meets in each pass. `boresight` and `lever` are the standard deviations
    of each scanner head's angles, and of its offsets and range offset. With either, points carry their head's channel.
    With `paint`, the intensity shows it, and its targets are the control.
    """

    scene: SceneName = "street"
    length: float = 120.0
    passes: int = 2
    days: int = 1
    scanner: ScannerName = "profile"
    points: int = 400_000
    noise: float = 0.005
    speed: float | None = None
    stop: float = 0.0
    drift: Drift = field(default_factory=Drift)
    changes: bool = True
    control_points: int = 6
    traffic: int = 0
    boresight: float = 0.0
    lever: float = 0.0
    paint: Paint | None = None
