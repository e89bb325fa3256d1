"""Unpenalised columns that are dependent, or belong to one sample, still get a bound."""

import numpy as np
import pytest
from cases import calls_of, stored
from reference import assert_optimal

from sklearn_coder import QuantileCODER
from sklearn_coder.problem import projection


def nested_levels(seed):
    """Towns of very uneven size, some with one sample, beside the regions that they make up."""
    random = np.random.default_rng(seed)
    towns = np.unique(random.zipf(1.3, size=600) % 150, return_inverse=True)[1]
    numbers = random.normal(size=(600, 2)) * [1, 1e3]
    X = np.column_stack([numbers, np.eye(towns.max() + 1)[towns], np.eye(10)[towns % 10]])
    return X, numbers[:, 0] + random.normal(size=150)[towns] + random.normal(size=600)


@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize("seed", range(3))
def test_nested_one_hot_levels_need_few_projections(monkeypatch, storage, seed):
    refits = calls_of(monkeypatch, projection, "_refit")
    X, y = nested_levels(seed)
    assert_optimal(QuantileCODER(alpha=0, quantile=0.9).fit(stored(X, storage), y), X, y)
    assert len(refits) <= 20
