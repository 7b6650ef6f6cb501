"""Many scans, each in its own frame and in no order."""

from itertools import combinations

import numpy as np
import pytest

from scanweld import FitError, NetworkSettings, align_network
from scanweld.align.anywhere import partners
from scanweld.align.anywhere.assembly import Assembler
from scanweld.align.anywhere.choice import Choice
from scanweld.align.anywhere.evidence import PlaceEvidence, Placement
from scanweld.align.anywhere.sketch import Sketch
from scanweld.geometry.rigid import invert, motion_to_matrix, translation
from scanweld.progress import SILENT
from scanweld.simulate.rigid import in_own_frame, simulate_traverse
from support.rigid_scenes import ground

ANYWHERE = NetworkSettings(anywhere=True)


@pytest.fixture(scope="module")
def street():
    return simulate_traverse("street", 4, 1, spacing=10, points=15_000)


def test_shuffled_scans_are_placed_and_another_site_is_a_group_of_its_own(street):
    village = simulate_traverse("village", 2, 2, spacing=8, points=15_000)
    scans = [street[2], *(in_own_frame(s, n) for n, s in enumerate([village[0], street[0], street[3], village[1]]))]
    result = align_network([scan.points for scan in scans], names=list("abcde"), settings=ANYWHERE)
    assert result.other_groups == (("b", "e"),) and result.unconnected == ("b", "e")
    assert max(scans[n].error(result.matrices[n]) for n in (0, 2, 3)) < 0.01
    assert {(0, 2), (0, 3)} <= {(link.first, link.second) for link in result.links}
    assert "b and e form a separate group" in result.summary()


def test_loops_throw_out_a_wrong_pair_even_if_it_is_the_strongest(street):
    sketches = [Sketch(scan.points, 0.5, np.eye(4)) for scan in street]
    true = {(a, b): translation(sketches[b].centre - sketches[a].centre) for a, b in combinations(range(4), 2)}
    found = {pair: Choice((Placement(m, PlaceEvidence(3000, 900, 0, 0.5)),), True) for pair, m in true.items()}
    turned = motion_to_matrix(np.array([0, 0, 0, 0, 0, np.pi]), np.zeros(3))
    found[0, 1] = Choice((Placement(turned, PlaceEvidence(9000, 3000, 0, 0.9)),), True)
    assembly = Assembler(sketches, SILENT).assemble(found)
    assert assembly.contradicted == [(0, 1)] and not assembly.group.any()
    for (a, b), matrix in true.items():
        assert invert(assembly.poses[a]) @ assembly.poses[b] == pytest.approx(matrix, abs=1e-6)


def test_the_searches_grow_only_with_the_number_of_scans_even_if_none_fit(street, monkeypatch):
    searches, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(partners, "likeness", lambda *_: rng.random())
    monkeypatch.setattr(partners, "find_places", lambda *_, **__: searches.append(1) or [])
    partners.PartnerSearch([Sketch(street[0].points, 1.0, np.eye(4))] * 100, SILENT).run(SILENT)
    assert 100 < len(searches) <= 11 * 100


def test_a_first_scan_that_fits_no_other_is_an_error(street):
    scans = [ground(1, 3000), street[0].points, street[1].points]
    with pytest.raises(FitError, match=r"field is held fixed.*a and b form a separate group"):
        align_network(scans, names=["field", "a", "b"], settings=ANYWHERE)


def test_without_the_flag_it_is_suggested(street):
    with pytest.raises(FitError, match="--anywhere"):
        align_network([street[0].points, in_own_frame(street[1], 1).points])
