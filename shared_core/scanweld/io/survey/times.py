"""Sampling a survey's clouds, and putting them on one clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.clouds.flags import FLAGS, without_rejected
from scanweld.io.las.laz import USUAL_CHUNK
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.systems.clock import HOUR, Base, Clock, TimeMap, possible_bases, seconds_per_tick, wrap_point
from scanweld.io.systems.ticks import cloud_tick, tick_warning
from scanweld.io.trajectory.fit import Sample
from scanweld.progress import Tracker
from scanweld.settings.inputs import SECONDS_PER
from scanweld.words import listed

RUNS = 150  # places in the whole survey at which points are read
DECODED_POINTS = 600_000
KEPT_POINTS = 60_000
TICK_REMEDY = "--time-unit overrides that."


def sample_clouds(clouds: list[SurveyCloud], tracker: Tracker, effort: int = 1) -> list[Sample]:
    """Runs of points from all over each cloud, with their stored times. Only the start of a LAZ chunk is decoded."""
    total = sum(cloud.count for cloud in clouds)
    runs = []
    for cloud in clouds:
        blocks = cloud.blocks(USUAL_CHUNK if cloud.file.chunks else min(USUAL_CHUNK, cloud.count // RUNS + 500))
        wanted = min(len(blocks), max(RUNS * effort * cloud.count // total, 2 if len(clouds) < RUNS else 1))
        runs.append([blocks[index] for index in np.linspace(0, len(blocks) - 1, wanted).round().astype(int)])
    length, kept = (max(budget * effort // sum(map(len, runs)), 50) for budget in (DECODED_POINTS, KEPT_POINTS))
    samples = []
    for cloud, blocks in tracker.over(list(zip(clouds, runs, strict=True))):
        parts = []
        for start, stop in blocks:
            tracker.check()
            points = replace(cloud, time_map=TimeMap()).read_all(start, min(stop, start + length), FLAGS)
            accepted = without_rejected(points)
            points = accepted if len(accepted) else points  # their times still say which clock the file has
            # An even stride could keep step with the scanner's rotation.
            rows = np.unique((np.arange(kept) * 0.6180339887 % 1 * len(points)).astype(int))
            parts.append(np.c_[points.xyz[rows], points.time[rows]])
        values = np.concatenate([np.empty((0, 4)), *parts])
        values = values[np.isfinite(values[:, 3])]
        samples.append(Sample(values[:, :3], values[:, 3]))
    return samples


def check_times(clouds: list[SurveyCloud], samples: list[Sample], tracker: Tracker) -> list[str]:
    """Refuse clouds whose times were lost, and warn of those whose times were spoiled."""
    warnings = []
    for cloud, sample in zip(clouds, samples, strict=True):
        if cloud.count and not sample.time.any() and not _has_any_time(cloud, tracker):
            raise InputError(f"The GPS times in {cloud.path} are all zero. Export it again with its times.")
        step = float(np.spacing(np.float32(np.abs(sample.time).max(initial=0).clip(max=1e38))))
        if (
            step >= 1
            and len(sample.time) > 10
            and (sample.time.clip(-1e38, 1e38).astype(np.float32) == sample.time).all()
        ):
            warnings.append(
                f"The GPS times in {cloud.path.name} were rounded to steps of {step:g} s, as happens in 32 bits. Drift "
                "within a step cannot be corrected: use the file as it came from the scanner's software."
            )
    return warnings[:3]


def _has_any_time(cloud: SurveyCloud, tracker: Tracker) -> bool:
    for block in cloud.blocks()[:3]:
        tracker.check()
        if np.nan_to_num(cloud.read_all(*block).time - cloud.time_map.offset).any():
            return True
    return False


def find_ticks(clouds: list[SurveyCloud], samples: list[Sample], unit: str) -> tuple[list[float], list[str]]:
    """The seconds in a tick of each cloud's clock, and warnings. Clouds with times of one size are judged together."""
    if unit in SECONDS_PER:
        return [SECONDS_PER[unit]] * len(clouds), []
    sizes = np.log10([max(np.median(np.abs(sample.time)), 1) if len(sample.time) else 1 for sample in samples])
    levels = np.sort(sizes)
    groups = np.searchsorted(levels[1:][np.diff(levels) > 1], sizes, side="right")
    ticks, warnings = [seconds_per_tick(sample.time) for sample in samples], []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        time = np.concatenate([samples[member].time for member in members])
        points = np.concatenate([samples[member].points for member in members])
        tick = cloud_tick(time, points, sum(clouds[member].count for member in members))
        if tick != seconds_per_tick(time):
            warnings.append(f"{tick_warning(listed([clouds[m].path.name for m in members], 3), tick)} {TICK_REMEDY}")
            ticks = [tick if index in members else own for index, own in enumerate(ticks)]
    return ticks, warnings


def on_one_clock(
    clouds: list[SurveyCloud],
    samples: list[Sample],
    ticks: list[float],
    stored: Mapping[str, Any] | None,
    other_times: list[Floats],
) -> tuple[list[TimeMap], Clock]:
    """Each cloud's way to the clock, which is the `stored` one, or else the first that does not repeat every week.

    `other_times`, the trajectory's, help to find the week of a cloud in week seconds among clouds that are not.
    """
    maps = [replace(cloud.time_map, scale=tick) for cloud, tick in zip(clouds, ticks, strict=True)]
    times = [own(sample.time[sample.time != 0]) for own, sample in zip(maps, samples, strict=True)]
    bases = [possible_bases(time) if len(time) else () for time in times]
    weekly = np.concatenate(
        [np.empty(0), *(time for time, base in zip(times, bases, strict=True) if Base.WEEK in base)]
    )
    wrap_below = max(wrap_point(weekly), float(stored["wrap_below"]) if stored else 0.0)
    maps = [replace(own, wrap_below=wrap_below * (Base.WEEK in base)) for own, base in zip(maps, bases, strict=True)]
    times = [own(sample.time[sample.time != 0]) for own, sample in zip(maps, samples, strict=True)]
    if stored:
        reference = Clock(tuple(Base[name] for name in stored["bases"]), np.array(stored["times"], float))
    else:
        chosen = next((base for base in bases if base and Base.WEEK not in base), (Base.WEEK,))
        own_times = [time for time, base in zip(times, bases, strict=True) if base == chosen]
        reference = Clock(chosen, np.unique(np.concatenate([np.empty(0), *own_times])) if own_times else np.zeros(1))
        if Base.WEEK not in chosen and len(weekly):
            dated = [reference.place(time) for time in other_times if Base.WEEK not in possible_bases(time)]
            reference = Clock(chosen, np.unique(np.concatenate([reference.known, *dated])))
    for index, (time, base) in enumerate(zip(times, bases, strict=True)):
        if base and (base != reference.bases or (stored and Base.WEEK in base and not _is_near(time, reference))):
            offset = reference.matches(time, base)[0].offset
            maps[index], times[index] = replace(maps[index], offset=maps[index].offset + offset), time + offset
    known = np.unique(np.concatenate(times))
    return maps, Clock(reference.bases, known if len(known) else reference.known)


def _is_near(time: Floats, clock: Clock) -> bool:
    return bool(time.max() > clock.known[0] - 12 * HOUR and time.min() < clock.known[-1] + 12 * HOUR)


def describe_clock(clock: Clock, maps: list[TimeMap]) -> dict[str, Any]:
    """What `on_one_clock` takes as `stored`, for JSON: the base, and a time from each hour of work."""
    hourly = clock.known[np.unique(clock.known // HOUR, return_index=True)[1]]
    wrap_below = max(own.wrap_below for own in maps)
    return {"bases": [base.name for base in clock.bases], "times": hourly.round().tolist(), "wrap_below": wrap_below}


def clashing_times(clouds: list[SurveyCloud], samples: list[Sample]) -> list[str]:
    """Warn of two clouds over one area that are at different places at one time. Tiles do not share their area."""
    if len(clouds) > 40:
        return []
    paths = [_centre_path(sample) for sample in samples]
    for (first, one), (second, other) in combinations(zip(clouds, paths, strict=True), 2):
        low, high = np.maximum(first.bounds[0], second.bounds[0])[:2], np.minimum(first.bounds[1], second.bounds[1])[:2]
        smaller = min(np.prod(np.diff(cloud.bounds[:, :2], axis=0)) for cloud in (first, second))
        if one is None or other is None or np.prod((high - low).clip(min=0)) < smaller / 2:
            continue
        _, here, there = np.intersect1d(one.time, other.time, return_indices=True)
        apart = np.linalg.norm(one.position[here] - other.position[there], axis=1)
        if len(apart) >= 5 and one.sigma is not None and np.median(apart) > 20 + 3 * np.median(one.sigma):
            return [
                f"{first.path.name} and {second.path.name} have the same times {np.median(apart):,.0f} m apart, "
                "so they would get one correction. Use files with their original GPS times, from one vehicle."
            ]
    return []


def _centre_path(sample: Sample) -> Trajectory | None:
    """For each second, the centre of its points and, as `sigma`, their spread."""
    seconds, group, counts = np.unique(np.floor(sample.time), return_inverse=True, return_counts=True)
    if len(seconds) < 5:
        return None
    centres = np.stack([np.bincount(group, column) / counts for column in sample.points.T], axis=1)
    spread = np.bincount(group, np.linalg.norm(sample.points - centres[group], axis=1)) / counts
    return Trajectory(seconds, centres, sigma=spread)
