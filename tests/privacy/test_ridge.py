"""Every way of solving the ridge regressions, against least squares by the SVD, a fold and a penalty at a time."""

import numpy as np
import pytest

from dynveil.privacy.learn.ridge import PENALTIES, ridge, ridge_each


def plainly(X, goal, folds):
    X = X / np.where(X.any(axis=0), np.sqrt((X**2).mean(axis=0)), 1)

    def weights(rows, penalty):
        if np.isinf(penalty):
            return np.zeros(X.shape[1])
        damping = np.sqrt(penalty * len(X)) * np.eye(X.shape[1])
        return np.linalg.lstsq(np.vstack([X[rows], damping]), np.append(goal[rows], 0 * damping[0]))[0]

    errors = [
        sum(np.sum((X @ weights(folds != f, penalty) - goal)[folds == f] ** 2) for f in np.unique(folds))
        for penalty in PENALTIES
    ]
    return X @ weights(folds >= 0, PENALTIES[np.argmin(errors)]), min(errors) / len(X)


def problem(seed, width):
    """Features of very different sizes, with a copy and an empty one among them."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((90, width)).cumsum(axis=1)
    goal = X @ rng.standard_normal(width) * (seed % 3) + 10.0 ** -(seed % 2) * rng.standard_normal(90)
    if width > 3:
        X[:, 1], X[:, 2] = X[:, 0], 0
    return X * 10.0 ** rng.integers(-6, 6, width), goal


@pytest.mark.parametrize("width", [1, 3, 12, 70])
def test_one_goal_many_goals_and_many_tables_agree_with_least_squares(width):
    folds, problems = np.arange(90) // 10 % 3, [problem(seed, width) for seed in range(4)]
    each = ridge_each(np.array([X.T for X, _ in problems]), np.array([goal for _, goal in problems]).T, folds)
    for i, (X, goal) in enumerate(problems):
        fitted, error = plainly(X, goal, folds)
        alone, many = ridge(X, goal[:, None], folds), ridge(X, np.tile(goal[:, None], width), folds)
        for found, column in ((alone, 0), (many, -1), (each, i)):
            assert found.error[column] == pytest.approx(error, rel=1e-4)
            np.testing.assert_allclose(X @ found.weights[:, column], fitted, atol=1e-3 * np.sqrt(error))
