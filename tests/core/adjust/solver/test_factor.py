"""The sparse solver, with global unknowns beside the knots, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.band import Band
from scanweld.adjust.solver.dissection import PIECE_KNOTS, dissect
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.factor import Factor, best_motions
from scanweld.adjust.solver.matrix import KnotMatrix, Term
from scanweld.adjust.solver.observations import trusted, weigh
from scanweld.adjust.solver.unknowns import GlobalTerm, Unknowns
from scanweld.adjust.ties.tie import Tie, TieObservations
from scanweld.geometry.losses import geman_mcclure_weights
from scanweld.progress import SILENT

KNOTS, MOTIONS = 8, 48
ONE, TWO = GlobalTerm("one", 1), GlobalTerm("two", 2)


def random_equations(rng, *terms):
    """The equations, and their dense matrix."""
    unknowns = Unknowns(KNOTS, terms)
    rows = rng.random((90, len(unknowns))) * (rng.random((90, len(unknowns))) < 0.08)
    dense = rows.T @ rows + np.eye(len(unknowns))
    matrix = KnotMatrix.of(sparse.csr_matrix(dense[:MOTIONS, :MOTIONS]))
    return Equations(unknowns, matrix, dense[:, MOTIONS:], rng.normal(size=len(unknowns))), dense


@pytest.mark.parametrize("seed", range(3))
def test_the_factor_matches_dense_algebra(seed):
    equations, dense = random_equations(np.random.default_rng(seed), ONE, TWO)
    held = np.arange(KNOTS) == 3
    factor, free = Factor(equations, held), np.ix_(*[np.r_[~np.repeat(held, 6), True, True, True]] * 2)
    inverse = np.zeros_like(dense)
    inverse[free] = np.linalg.inv(dense[free])
    assert factor.solve(np.eye(len(dense))) == pytest.approx(inverse, abs=1e-9)
    assert factor.step() == pytest.approx(-inverse @ equations.gradient, abs=1e-9)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense[free])[1])
    assert np.cov(factor.sample(20_000)) == pytest.approx(inverse, abs=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_any_network_of_roads_is_eliminated_as_dense_algebra_does(seed, monkeypatch, tmp_path):
    monkeypatch.setattr("scanweld.adjust.solver.piece._BUNDLE_BYTES", 1000 * seed)
    monkeypatch.setattr("scanweld.adjust.solver.elimination._IN_MEMORY_BYTES", 10**9 * (seed % 2))
    monkeypatch.setattr("scanweld.adjust.solver.matrix._STRIP_KNOTS", 5 + 6 * seed)
    monkeypatch.setattr("scanweld.adjust.solver.dissection.PIECE_KNOTS", (4, 15, 60)[seed % 3])
    monkeypatch.setattr("scanweld.adjust.solver.dissection._WIDEST_CUT", 0.4)
    monkeypatch.setattr("scanweld.adjust.solver.fronts._CALL_COST", 10 ** (seed % 4))
    rng, knots = np.random.default_rng(seed), 60
    linked = [(k, k + 1) for k in range(knots - 1) if rng.random() < 0.9] + list(rng.integers(0, knots, (4 * seed, 2)))
    rows = np.zeros((len(linked), 4, knots, 6))
    for own, pair in zip(rows, linked, strict=True):
        own[:, list(pair)] = rng.normal(size=(4, 2, 6))
    rows = rows.reshape(-1, 6 * knots) * np.tile([1, 1, 1, 100, 100, 100], knots)
    held, gradient = rng.random(knots) < 0.02 * seed, rng.normal(size=6 * knots)
    total = Equations.among_knots(sparse.csr_matrix(rows.T @ rows), gradient).scaled(2.0)
    total += Equations.among_knots(sparse.identity(6 * knots, format="csr"), 0 * gradient)
    free, factor = ~np.repeat(held, 6), Factor(total, held, Shelf(tmp_path))
    dense = (2 * rows.T @ rows + np.eye(6 * knots))[np.ix_(free, free)]
    assert factor.step()[free] == pytest.approx(np.linalg.solve(dense, -2 * gradient[free]), abs=1e-6)
    assert not factor.step()[~free].any()
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])
    errors, noise = factor.sample(3)[free], np.random.default_rng(0).standard_normal((6 * knots, 3))[free]
    assert errors.T @ dense @ errors == pytest.approx(noise.T @ noise, abs=1e-6)
    assert list(tmp_path.iterdir()) or seed % 2
    del factor
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(4))
def test_halves_add_up_strip_by_strip(seed, monkeypatch, tmp_path):
    monkeypatch.setattr("scanweld.adjust.solver.matrix._STRIP_KNOTS", 1 + 3 * seed)
    rng, shelf, halves, blocks = np.random.default_rng(seed), Shelf(tmp_path), [], np.zeros((KNOTS**2, 6, 6))
    for count in (1, 5, 12):
        keys, own = np.sort(rng.choice(KNOTS**2, count, replace=False)), rng.normal(size=(count, 6, 6))
        halves.append(Term(keys, shelf.drawer().keep(own)))
        blocks[keys] += own
    dense = blocks.reshape(KNOTS, KNOTS, 6, 6).transpose(0, 2, 1, 3).reshape(MOTIONS, MOTIONS)
    dense, matrix = 3 * (dense + dense.T), KnotMatrix.of_halves(KNOTS, halves, shelf, SILENT) * 3
    assert matrix @ np.eye(MOTIONS) == pytest.approx(dense)
    assert matrix.links().toarray() == pytest.approx(np.abs(dense[2::6, 2::6]))
    assert matrix.diagonal_blocks()[:, 1, 4] == pytest.approx(dense[1::6, 4::6].diagonal())


def roads(*lengths):
    """The graph of some roads, each driven there and back."""
    parts = []
    for length in lengths:
        along = sparse.diags([1.0] * 7, range(-3, 4), (2 * length,) * 2).tocsr()
        parts.append(along + sparse.identity(2 * length, format="csr")[::-1])
    return sparse.block_diag(parts, "csr")


@pytest.mark.parametrize("lengths", [(9000,), (5000, 30, 2500), (40,) * 200])
def test_few_separators_cut_long_roads_into_pieces_that_do_not_link(lengths):
    links = roads(*lengths)
    pieces, separators = dissect(links, knots := np.arange(1, links.shape[0]))
    assert np.array_equal(np.sort(np.concatenate([*pieces, separators])), knots)
    assert PIECE_KNOTS / 3 < min(map(len, pieces)) <= max(map(len, pieces)) <= PIECE_KNOTS
    assert len(separators) < 0.01 * len(knots)
    for piece in pieces:
        assert np.isin(links[piece].indices, np.r_[0, piece, separators]).all()


def test_a_tangle_without_a_narrow_cut_stays_one_piece():
    links = sparse.random(3000, 3000, 0.01, "csr", random_state=0)
    pieces, separators = dissect(links + links.T, np.arange(3000))
    assert (len(pieces), len(separators)) == (1, 0)


@pytest.mark.parametrize("held", [[], [0, 3], range(KNOTS)])
def test_a_band_draws_from_the_inverse(held):
    rows = np.triu(np.tril(np.random.default_rng(0).random((MOTIONS, MOTIONS)), 8)) / 3
    dense, is_held = rows.T @ rows + np.eye(MOTIONS), np.isin(np.arange(KNOTS), held)
    band, free = Band(sparse.csr_matrix(dense), is_held), np.ix_(*[~np.repeat(is_held, 6)] * 2)
    inverse = np.zeros_like(dense)
    inverse[free] = np.linalg.inv(dense[free])
    assert np.cov(band.sample(20_000)) == pytest.approx(inverse, abs=0.05)
    assert band.log_determinant() == pytest.approx(np.linalg.slogdet(dense[free])[1])


def test_knots_that_are_all_held_stay():
    equations, _ = random_equations(np.random.default_rng(0), ONE)
    assert not best_motions(equations, np.ones(KNOTS, bool)).any()


def test_a_global_term_that_two_kinds_share_is_one_unknown():
    rng = np.random.default_rng(0)
    (first, first_dense), (second, second_dense) = random_equations(rng, TWO), random_equations(rng, ONE, TWO)
    total, order = first + second, np.r_[:MOTIONS, MOTIONS + 1, MOTIONS + 2, MOTIONS]
    assert total.unknowns.terms == (TWO, ONE)
    expected = np.pad(first_dense, (0, 1)) + second_dense[np.ix_(order, order)]
    assert total.times(np.eye(len(order))) == pytest.approx(expected)
    assert total.gradient == pytest.approx(np.r_[first.gradient, 0] + second.gradient[order])


@pytest.mark.parametrize(("loss", "expected"), [(trusted, 0.26), (lambda r: geman_mcclure_weights(r, 3), 0.01)])
def test_any_kind_of_observation_goes_through_its_loss(loss, expected):
    centre = np.array([512_000.0, 5_403_000.0, 240.0])
    knots = Corrections.none(np.array([0.0, 1.0]), np.zeros(2, int), np.tile(centre, (2, 1)))
    ties = [Tie("", 1, 0, centre, np.r_[0, 0, up, 0, 0, 0], np.eye(6) / 0.01**2) for up in (0.01, 0.01, 0.01, 1.01)]
    motions = best_motions(weigh(TieObservations(ties, loss), knots), np.array([True, False]))
    assert motions[1, 2] == pytest.approx(expected, abs=1e-4)
