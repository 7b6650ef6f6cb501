"""A tunnel whose passes have slid along its axis, and a user who can see by how much."""

import numpy as np

from scanweld.geometry.rigid import translation
from scanweld.simulate.spec import Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.cloudcompare import field, global_points


def simulate_tunnel():
    return simulate_survey(SurveySpec("tunnel", length=80, points=150_000, drift=Drift(0.25, 0.03)), seed=4)


def true_shift(tunnel, source, target):
    """From where the source window shows the spot at the windows' middle to where the target does."""
    middle, errors = global_points(target).mean(axis=0), []
    for cloud in (source, target):
        nearest = np.argsort(np.linalg.norm(global_points(cloud) - middle, axis=1))[:200]
        records = np.searchsorted(tunnel.time, field(cloud, "Gps Time")[nearest]).clip(max=len(tunnel.time) - 1)
        errors.append((tunnel.points - tunnel.true_points)[records].mean(axis=0))
    return errors[1] - errors[0]


def slide_by_hand(host, tunnel, source, target):
    """Slide the source along the tunnel, as one would by a painted mark. Returns the distance."""
    along = true_shift(tunnel, source, target) @ tunnel.axis
    host.move_by_hand(source, translation(along * tunnel.axis))
    return along


def open_windows(host, folder):
    """Each tie's source and target."""
    clouds = host.run("Open tie windows", folder=folder) if host.qt else host.call("open_ties", folder)
    return list(zip(clouds[::2], clouds[1::2], strict=True))
