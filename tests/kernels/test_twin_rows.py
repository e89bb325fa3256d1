"""Hashing finds the samples that `np.unique` finds equal on some columns."""

import numpy as np
import pytest
from cases import STORAGES, stored
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_coder.problem.matrix import LocalMatrix


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("width", [0, 1, 5, 12])
def test_groups_are_the_distinct_rows(storage, dtype, width):
    random = np.random.default_rng(0)
    X = random.choice([0, 1, -1, 2, 0.1], (3000, 14), p=[0.8, *[0.05] * 4]).astype(dtype)
    rows, columns = random.permutation(3000)[:2500], random.permutation(14)[:width]
    targets = random.choice([-1.0, 0.0, 1.0], 2500)
    groups, firsts = LocalMatrix.wrap(stored(X, storage, dtype)).twins(columns, rows, targets)
    table = np.column_stack([X[np.ix_(rows, columns)], targets])
    assert_array_equal(firsts, np.sort(np.unique(table, axis=0, return_index=True)[1]))
    assert_array_equal(table[firsts[groups]], table)


def test_stored_zeros_and_the_order_of_entries_do_not_matter():
    values, indices = [0.1, 0.7, 1e9, 1e9, 0.0, 0.7, 0.1], [0, 1, 2, 2, 3, 1, 0]
    X = sparse.csr_array((values, indices, [0, 3, 7]), shape=(2, 4))
    groups, _ = LocalMatrix.wrap(X).twins(np.arange(4), np.arange(2), np.ones(2))
    assert_array_equal(groups, [0, 0])
