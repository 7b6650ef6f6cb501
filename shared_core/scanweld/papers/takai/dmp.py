"""Difference modification points (DMPs): the moments at which drift is measured. Section 2.3 of Takai et al.

Takai, Date, Kanai, Niina, Oda and Ikeda, "Accurate registration of MMS point clouds of urban areas using trajectory".
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.ties.route import Route
from scanweld.arrays import Floats
from scanweld.papers.takai.candidates import select_candidates
from scanweld.papers.takai.correspondences import corresponding_points
from scanweld.progress import SILENT, Tracker
from scanweld.settings.dmp import REASONS, DmpSettings


@dataclass(frozen=True, eq=False)
class Dmps:
    """DMPs in the order of time, by their distance along `route`. A pair is (source, target): later, then earlier."""

    route: Route
    distance: Floats
    reasons: list[str]
    pairs: list[tuple[int, int]]
    ids: list[int]

    @property
    def time(self) -> Floats:
        return self.route.time_at(self.distance)

    @property
    def position(self) -> Floats:
        return self.route.position_at(self.distance)

    @classmethod
    def in_order(
        cls, route: Route, distance: list[float], reasons: list[str], pairs: list[tuple[int, int]], ids: list[int]
    ) -> Dmps:
        """`ids` are those of the first DMPs. The others get the next free numbers."""
        order = np.argsort(distance, kind="stable")
        rank = np.argsort(order).tolist()
        ranked = {(max(rank[a], rank[b]), min(rank[a], rank[b])) for a, b in pairs}
        free = itertools.count(max(ids, default=0) + 1)
        numbers = [ids[i] if i < len(ids) else next(free) for i in order]
        return cls(route, np.array(distance)[order], [reasons[i] for i in order], sorted(ranked), numbers)


def find_dmps(route: Route, settings: DmpSettings, tracker: Tracker = SILENT) -> Dmps:
    found = select_candidates(route, settings, tracker.part("", 0, 0.4))
    reasons = [reason for reason in REASONS for _ in found.get(reason, ())]
    candidates = np.concatenate([np.sort(found[reason]) for reason in REASONS if reason in found])
    # A block keeps one DMP, so its other candidates need no search for partners.
    first_in_block = np.sort(np.unique(candidates // settings.dmp_block, return_index=True)[1])
    candidates, reasons = candidates[first_in_block], [reasons[i] for i in first_in_block]
    owners, partners = corresponding_points(route, candidates, settings.dmp_pair_distance, tracker.part("", 0.4, 1))
    pairs = list(zip(candidates[owners].tolist(), partners.tolist(), strict=True))
    return thin_by_blocks(route, dict(zip(candidates.tolist(), reasons, strict=True)), pairs, settings.dmp_block)


def thin_by_blocks(route: Route, candidates: dict[float, str], pairs: list[tuple[float, float]], block: float) -> Dmps:
    """Figures 3(c) and 3(d): one DMP per block of length d_t, and pairs before single candidates."""
    kept: dict[float, float] = {}
    tied: dict[float, list[float]] = defaultdict(list)
    links = []
    for a, b in pairs:
        repeats = any(abs(other - far) <= block for near, far in ((a, b), (b, a)) for other in tied[near // block])
        if not repeats and a // block != b // block:
            for near, far in ((a, b), (b, a)):
                kept.setdefault(near // block, near)
                tied[near // block].append(far)
            links.append((a // block, b // block))
    paired = {a for a, _ in pairs}
    for candidate in candidates.keys() - paired:
        kept.setdefault(candidate // block, candidate)
    reason_of = {candidate // block: reason for candidate, reason in candidates.items()}
    index = {key: number for number, key in enumerate(kept)}
    reasons = [reason_of.get(key, "partner") for key in kept]
    return Dmps.in_order(route, list(kept.values()), reasons, [(index[a], index[b]) for a, b in links], [])


def snap_to_route(route: Route, places: Floats) -> tuple[Floats, Floats]:
    """The distance along the route that is nearest to each place on the map, and how far off the place is."""
    distance = route.foot(cKDTree(route.position[:, :2]).query(places[:, :2])[1], places)
    return distance, np.linalg.norm(route.position_at(distance)[:, :2] - places[:, :2], axis=1)


def add_dmps(dmps: Dmps, distances: Floats, settings: DmpSettings) -> Dmps:
    """Add the user's DMPs, each with its partners. No block thins them."""
    owners, partners = corresponding_points(dmps.route, distances, settings.dmp_pair_distance)
    first, first_partner = len(dmps.distance), len(dmps.distance) + len(distances)
    return Dmps.in_order(
        dmps.route,
        [*dmps.distance, *distances, *partners],
        dmps.reasons + ["user"] * len(distances) + ["partner"] * len(partners),
        dmps.pairs + [(first + int(owner), first_partner + number) for number, owner in enumerate(owners)],
        dmps.ids,
    )
