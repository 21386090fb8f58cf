import numpy as np

from analysis.code_rating.simulation.birth_death import expected_rewards


def test_the_fold_equals_a_dense_solve():
    up, down, stop, reward = np.random.default_rng(1).uniform(0.1, 5, (4, 7))
    up[-1] = down[0] = 0
    rates = np.diag(up + down + stop) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
    np.testing.assert_allclose(
        expected_rewards(up, down, stop, reward), np.linalg.solve(rates, reward), 1e-12
    )
