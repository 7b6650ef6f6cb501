from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from scanweld.align.loops import unproven_pairs


def are_joined(pairs, first, second, count):
    graph = np.zeros((count, count))
    for pair in pairs:
        graph[pair] = 1
    labels = connected_components(graph, directed=False)[1]
    return labels[first] == labels[second]


def test_a_ring_needs_its_closing_pair_and_no_chord():
    ring = [(0, 1), (2, 3), (1, 2), (3, 4), (0, 4)]
    assert unproven_pairs([*ring, (0, 2), (1, 4)], [], 5) == ring


@pytest.mark.parametrize("seed", range(10))
def test_a_pair_is_spared_only_if_its_scans_stay_joined_without_any_one_pair(seed):
    pairs = list(map(tuple, np.random.default_rng(seed).permutation(list(combinations(range(8), 2)))[:13].tolist()))
    for done, pair in enumerate(pairs[1:], 1):
        sure = pairs[:done]
        is_proven = all(are_joined(set(sure) - {lost}, *pair, 8) for lost in sure)
        assert unproven_pairs([pair], sure, 8) == ([] if is_proven else [pair])
