import numpy as np
import pytest

from scanweld.align.anywhere.choice import choose
from scanweld.align.anywhere.evidence import PlaceEvidence, Placement


def place(support, overlap, conflict=0.0, grip=None):
    conflicts = support * conflict / (1 - conflict)
    return Placement(np.eye(4), PlaceEvidence(support, support / 3 if grip is None else grip, conflicts, overlap))


@pytest.mark.parametrize(
    ("places", "is_sure"),
    [
        ([place(5000, 0.6), place(500, 0.1, 0.2)], True),
        ([place(5000, 0.6), place(5000, 0.6, 0.08)], True),  # free space refutes the twin
        ([place(5000, 0.6), place(4000, 0.5)], False),
        ([place(5000, 0.6, 0.08), place(200, 0.05, 0.1)], True),  # much has changed, but nothing else comes near
        ([place(5000, 0.6, 0.08), place(2500, 0.3, 0.2)], False),  # a look-alike
        ([place(1000, 0.1), place(100, 0.02)], False),
        ([place(5000, 0.6, grip=80)], False),  # held by a parked car
        ([], False),
    ],
)
def test_a_place_is_sure_only_with_a_lead_that_grows_with_its_conflict(places, is_sure):
    assert choose(places).is_sure == is_sure


def test_more_conflict_never_makes_a_place_sure():
    rng = np.random.default_rng(0)
    for _ in range(300):
        support, overlap, other = rng.uniform(200, 6000), rng.uniform(0.05, 1), place(rng.uniform(10, 150), 0.05, 0.3)
        sure = [choose([place(support, overlap, conflict), other]).is_sure for conflict in np.linspace(0, 0.2, 9)]
        assert sure == sorted(sure, reverse=True)
