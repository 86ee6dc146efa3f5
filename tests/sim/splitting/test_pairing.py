"""Pairing and splitting keep a signed measure, exactly or in the mean."""

import numpy as np
import pytest

from queuebounds.sim.splitting.pairing import Measure, Pairs, Reserve, paired, split


def measure_of(pairs, counts, runs, size):
    masses = np.zeros((runs, size))
    np.add.at(masses, (pairs.run, pairs.state), pairs.weight * counts)
    np.add.at(masses, (pairs.run, pairs.other), -pairs.weight * counts)
    return masses


def test_pairs_add_up_to_the_measure_with_the_least_weight():
    masses = np.random.default_rng(0).normal(size=(5, 9))
    masses -= masses.mean(axis=1, keepdims=True)
    pairs = paired(Measure(np.arange(9)[::-1], masses), 0.0)
    assert measure_of(pairs, 1, 5, 9)[:, ::-1] == pytest.approx(masses)
    assert np.bincount(pairs.run, pairs.weight) == pytest.approx(np.abs(masses).sum(axis=1) / 2)


def test_a_part_that_lies_higher_gives_ordered_pairs():
    pairs = paired(Measure(np.array([9, 7, 4, 2]), np.array([[0.5, -0.25, 0.5, -0.75]])), 0.0)
    assert list(zip(pairs.state, pairs.other, pairs.weight, strict=True)) == [
        (9, 7, 0.25),
        (9, 2, 0.25),
        (4, 2, 0.5),
    ]


def test_splitting_keeps_the_mean_weight_and_rare_states():
    runs, weights = 40_000, np.array([1, 1e-3, 1e-9, 2e-10])
    run, state = np.repeat(np.arange(runs), 4), np.tile(np.arange(1, 5), runs)
    given = Pairs(run, state, 0 * state, np.tile(weights, runs), 0.0 * run)
    pairs, counts = split(given, 8, Reserve(0.5, 1e-9), np.random.default_rng(0))
    found = measure_of(pairs, counts, runs, 5)[:, 1:]
    assert found[:, :3] == pytest.approx(np.tile(weights[:3], (runs, 1)), rel=1e-12, abs=0)
    assert (found[:, 3] == 0).mean() > 0.5
    assert abs(found[:, 3].mean() - weights[3]) < 4 * found[:, 3].std() / runs**0.5
