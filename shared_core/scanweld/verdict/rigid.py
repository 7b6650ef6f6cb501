"""The verdicts on aligning one cloud to another, and on a network of scans."""

from __future__ import annotations

import numpy as np

from scanweld import words
from scanweld.align.icp.result import Alignment, Network
from scanweld.verdict.grade import BOUND_95, Verdict
from scanweld.verdict.rigid_evidence import RigidEvidence


def judge_alignment(alignment: Alignment, evidence: RigidEvidence, tolerance: float) -> Verdict:
    """The alignment's own warnings cover its weak directions, its check points and how it stopped."""
    reasons, limit = [*alignment.warnings, *evidence.doubts(tolerance)], words.distance(tolerance)
    expected = words.distance(alignment.uncertainty)
    if not reasons:
        if alignment.weak_directions:
            reasons.append(f"The scene does not fix {words.listed(alignment.weak_directions)}.")
        if not BOUND_95 * alignment.uncertainty <= tolerance:
            reasons.append(f"The expected error of {expected} is too near the tolerance.")
        if misses := [point.name for point in alignment.check_points if np.linalg.norm(point.after) > tolerance]:
            reasons.append(f"Check points beyond the tolerance: {words.listed(misses)}.")
    scope = "The source is now as right as the target, whose own position was not checked."
    if reasons:
        return Verdict("check", f"The clouds were aligned, but not surely within {limit}.", tuple(reasons), scope)
    return Verdict("good", f"The clouds agree within {limit}. The expected error is {expected}.", scope=scope)


def judge_network(network: Network, evidence: RigidEvidence, tolerance: float) -> Verdict:
    stations, limit = network.stations, words.distance(tolerance)
    placed = [station for station in stations if station.matrix is not None]
    links = [(f"{stations[link.first].name} with {stations[link.second].name}", link) for link in network.links]
    findings = {
        "Not connected, and not moved": network.unconnected,
        "The scene does not fix every direction of": [s.name for s in placed if s.weak_directions],
        "The uncertainty may exceed the tolerance for": [
            s.name for s in placed[1:] if BOUND_95 * s.uncertainty > tolerance
        ],
        "Contradicted by the other overlaps": [name for name, link in links if not link.used],
        "Beyond the tolerance": [name for name, k in links if k.used and max(k.misclosure, k.after) > tolerance],
    }
    own = [f"{finding}: {words.listed(names, 4)}." for finding, names in findings.items() if names]
    reasons = (*(network.warnings or own), *evidence.doubts(tolerance))
    scope = f"The scans are now as right as {stations[0].name}, whose own position was not checked."
    if sum(link.used for link in network.links) < len(placed):
        scope += " Their overlaps form no loop, so no overlap checks another."
    if reasons:
        return Verdict(
            "check",
            f"{len(placed)} of {len(stations)} scans were aligned, but not all surely within {limit}.",
            reasons,
            scope,
        )
    return Verdict("good", f"All {len(stations)} scans agree within {limit}.", scope=scope)
