"""Putting a trajectory on the clouds' clock and height, and checking that it belongs to them.

The evidence is a sample of the points: each should lie near where the trajectory was at its time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.systems.clock import HOUR, LEAP_SECONDS, Base, Clock, Match, name_of
from scanweld.io.trajectory.tracks import Track

GROUND_REACH = 30.0  # metres; a vehicle's scanner has most of its points within this
LARGEST_GEOID_HEIGHT = 115.0
USUAL_MOUNTING_HEIGHT = 2.0
CRS_REMEDY = "Give --trajectory-crs or --crs if a CRS is missing or wrong, or --time-offset if the clocks differ."


@dataclass(frozen=True, eq=False)
class Sample:
    """Points in metres, and their times on the survey's clock."""

    points: Floats
    time: Floats

    def seen_from(self, trajectory: Trajectory, offset: float = 0.0) -> Floats:
        """From the trajectory to each point that it covers, once `offset` is added to its times."""
        covered = trajectory.covers(self.time - offset, margin=0.5)
        return self.points[covered] - trajectory.position_at(self.time[covered] - offset)

    def distance(self, trajectory: Trajectory, offset: float = 0.0) -> float:
        """The median horizontal distance, which is infinite where no time is shared."""
        vectors = self.seen_from(trajectory, offset)
        return float(np.median(np.hypot(*vectors[:, :2].T))) if len(vectors) else np.inf


def on_clock(
    track: Track, clock: Clock, sample: Sample | None, given_offset: float | None
) -> tuple[Track, Match, float]:
    """The track on the clock, the match of its first run, and the seconds that only the points showed to be missing.

    Where week seconds are involved, each run of the file finds its own week.
    """
    time, offsets = track.trajectory.time, np.zeros(len(track.rows))
    repeats = Base.WEEK in (*track.bases, *clock.bases)
    starts = np.r_[0, np.flatnonzero(np.diff(time) > HOUR) + 1] if repeats else np.zeros(1, int)
    found = []
    for start, stop in zip(starts, [*starts[1:], len(time)], strict=True):
        run = Trajectory(time[start:stop], track.trajectory.position[start:stop])
        if given_offset is None:
            found.append(_best_match(run, track, clock, sample))
        else:
            found.append((Match(0, given_offset, track.bases[0], clock.bases[0]), 0.0))
    nearest = min(found, key=lambda item: item[0].gap)
    for start, (match, extra) in zip(starts, found, strict=True):
        offsets[start:] = match.offset + extra if match.gap < HOUR else nearest[0].offset + nearest[1]
    order = np.unique(time + offsets, return_index=True)[1]
    own = track.trajectory
    columns = (None if values is None else values[order] for values in (own.attitude, own.sigma))
    times = track.times + offsets[np.searchsorted(time, track.times).clip(max=len(time) - 1)]
    trajectory = Trajectory((time + offsets)[order], own.position[order], *columns)
    return replace(track, times=times, rows=track.rows[order], trajectory=trajectory), *nearest


def _best_match(run: Trajectory, track: Track, clock: Clock, sample: Sample | None) -> tuple[Match, float]:
    matches = clock.matches(run.time, track.bases)
    if sample is None:
        return matches[0], 0.0
    distance, match = min(((sample.distance(run, m.offset), m) for m in matches[:20]), key=lambda pair: pair[0])
    # UTC written as if it were GPS time, or the reverse; and a clock in local time, where the file gave dates.
    slips = [LEAP_SECONDS, -LEAP_SECONDS]
    if track.recording.base in (Base.DAY, Base.UNIX) and distance > GROUND_REACH:
        slips += [zone * HOUR / 2 + leap for zone in range(-28, 25) if zone for leap in (0, -LEAP_SECONDS)]
    nearer, slip = min((sample.distance(run, match.offset + slip), slip) for slip in slips)
    shared, shared_then = (len(sample.seen_from(run, match.offset + extra)) for extra in (0, slip))
    if nearer < min(distance / 2, GROUND_REACH) and shared_then >= max(shared, 20):
        return replace(match, gap=0.0), slip
    return match, 0.0


def check_shared_time(
    tracks: list[Track], own_spans: list[str], trajectory: Trajectory, clock: Clock, sample: Sample
) -> None:
    if not trajectory.covers(sample.time, margin=0.5).any():
        names = ", ".join(str(track.recording.path) for track in tracks[:3])
        raise InputError(
            f"The clouds and {names} share no time. The clouds run from about {span(clock.known, clock.bases)}, and "
            f"the trajectory from {'; '.join(own_spans[:3])}. Give the trajectory of this drive, or --time-offset."
        )


def span(time: Floats, bases: tuple[Base, ...]) -> str:
    return f"{time[0]:.1f} to {time[-1]:.1f} ({name_of(bases)})"


def check_place(track: Track, sample: Sample, horizontal_unit: float) -> list[str]:
    """Refuse a track that lies nowhere near its points, and warn of one that is oddly far."""
    path, own = track.recording.path, track.trajectory
    vectors = sample.seen_from(own)
    if not len(vectors):
        return [f"{path.name} shares no time with the points that were sampled, and may belong to another drive."]
    across, height = np.hypot(*vectors[:, :2].T), abs(float(np.median(vectors[:, 2])))
    flying = height if height > LARGEST_GEOID_HEIGHT else height / 2
    if np.percentile(across, 10) > 100 + 1.5 * flying:
        raise InputError(
            f"{path} lies nowhere near its points: {np.median(across):,.0f} m from them at the same time. "
            + _likely_cause(own, sample, horizontal_unit)
        )
    if np.median(across) > 2 * GROUND_REACH + flying:
        return [f"{path.name} lies {np.median(across):,.0f} m from the points of the same time. {CRS_REMEDY}"]
    return []


def _likely_cause(own: Trajectory, sample: Sample, horizontal_unit: float) -> str:
    causes = {
        "Its x and y are swapped. Name them northing and easting, or give --trajectory-columns.": own.position[
            :, [1, 0, 2]
        ],
        "It is in metres, and the clouds are not. Give --trajectory-crs.": own.position / horizontal_unit,
        "It is in feet, and the clouds are not. Give --trajectory-crs.": own.position * 0.3048,
        "It is in millimetres. Write the unit in its header, as in x [mm].": own.position / 1000,
    }
    return next(
        (cause for cause, position in causes.items() if sample.distance(Trajectory(own.time, position)) < 100),
        CRS_REMEDY,
    )


def height_offset(track: Track, sample: Sample) -> float:
    """What to add to a track's heights where they are in another datum than the points', such as ellipsoidal.

    That shows where the track runs under the ground, or high above points that crowd about it as they do about a
    vehicle. The track is then put at a usual mounting height: it is only the pivot of small rotations.
    """
    vectors = sample.seen_from(track.trajectory)
    if len(vectors) < 20:
        return 0.0
    across = np.hypot(*vectors[:, :2].T)
    near, middle, far = np.percentile(across, [30, 50, 98])
    clearance = -float(np.percentile(vectors[across <= near, 2], 10))
    crowded = middle < max(6.5, 0.2 * clearance) or (middle < min(0.6 * clearance, 20) and far > 3.5 * middle)
    if abs(clearance) > LARGEST_GEOID_HEIGHT and "no heights" not in track.recording.notes:
        if clearance < 0 or middle < min(GROUND_REACH, 0.03 * clearance):
            raise InputError(
                f"{track.recording.path} runs {abs(clearance):,.0f} m {'below' if clearance < 0 else 'above'} its "
                "points. If its heights have another unit, give --trajectory-crs; else give --height-offset."
            )
        return 0.0
    return round(USUAL_MOUNTING_HEIGHT - clearance, 1) if clearance < -1 or (clearance > 6 and crowded) else 0.0
