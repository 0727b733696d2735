"""The iteration against dense linear algebra."""

import numpy as np
import pytest

from dmopipe.engines.inverse.solver import Descent, Penalty, dot, first_vectors, next_vectors
from dmopipe.geometry.classes import Classes


def penalty_of(random, count, sectors=1):
    edges = tuple(np.cumsum(random.uniform(1, 300, count + 1)))
    return Penalty(Classes(edges, sectors), Classes(edges[::2], sectors))


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_the_preconditioner_inverts_the_divisor_plus_the_penalty(count):
    random = np.random.default_rng(count)
    penalty = penalty_of(random, count, 2)
    divisor, vector = random.uniform(0.25, 9, (2, 2 * count, 3, 4, 5)).astype("f4")
    np.testing.assert_allclose(
        penalty.solve(divisor, divisor * vector + penalty.of(vector)), vector, rtol=1e-3
    )


def test_the_penalty_spares_a_trend_and_never_mixes_sectors():
    edges = np.sqrt(np.linspace(0, 4e6, 7))
    penalty, trend = Penalty(*[Classes(tuple(edges), 2)] * 2), np.repeat(np.arange(6.0), 2)
    zigzag, by_sector = np.repeat([0.0, 1] * 3, 2), np.tile([1.0, -1], 6)
    assert trend @ penalty.of(trend) < 0.05 * zigzag @ penalty.of(zigzag)
    np.testing.assert_allclose(penalty.of(by_sector), 0, atol=1e-5)


def test_the_iteration_reaches_the_least_squares_solution_and_knows_its_misfit():
    random = np.random.default_rng(0)
    matrix, data = random.standard_normal((60, 12)), random.standard_normal(60)
    normal, penalty, shape = matrix.T @ matrix, penalty_of(random, 3), (3, 1, 1, 4)
    vectors = first_vectors((data @ matrix).reshape(shape), np.diag(normal).reshape(shape), penalty)

    def sums():
        return dot(vectors.residual, vectors.scaled), dot(vectors.scaled, penalty.of(vectors.scaled))

    descent = Descent(data @ data, 5, *sums())
    for _ in range(12):
        applied = (normal @ vectors.scaled.ravel()).reshape(shape)
        step, keep = descent.lengths(dot(vectors.scaled, applied))
        vectors = next_vectors(vectors, applied, step, keep, penalty)
        descent = descent.advanced(step, *sums())
    rough = np.array([penalty.of(unit) for unit in np.eye(12)])
    best = np.linalg.solve(normal + rough, data @ matrix)
    np.testing.assert_allclose(vectors.image.ravel(), best, atol=1e-6)
    left = np.sum((matrix @ best - data) ** 2) + best @ rough @ best
    assert descent.misfits[-1] == pytest.approx(left / (data @ data))
