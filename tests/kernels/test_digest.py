"""The checksum that tells a warm fit whether its data has changed."""

from itertools import combinations

import numpy as np
import pytest

from sklearn_coder.kernels.digest import digest
from sklearn_coder.problem.matrix import array_identity


def of(array):
    return digest(np.array(array).view(np.uint8))


@pytest.mark.parametrize("size", [1, 31, 32, 77])
def test_every_bit_counts(size):
    flips = np.packbits(np.eye(8 * size, dtype=np.uint8), axis=1)
    assert len({digest(data) for data in [np.zeros(size, np.uint8), *flips]}) == 8 * size + 1


def test_two_changes_do_not_cancel():
    values = np.arange(1.0, 41)
    seen = {of(values)}
    for pair in map(list, combinations(range(40), 2)):
        negated, swapped = values.copy(), values.copy()
        negated[pair], swapped[pair] = -values[pair], values[pair[::-1]]
        seen |= {of(negated), of(swapped)}
    assert len(seen) == 1 + 40 * 39


def test_long_data_is_read_to_its_end():
    values = np.zeros(300_001)
    seen = {of(values), of(values[:-4]), of(values[:0])}
    for index in 0, 131_071, 131_072, 299_999, 300_000:
        values[index] = 1
        seen.add(of(values))
    assert len(seen) == 8


def test_broadcast_vectors_differ_by_value_and_by_length():
    vectors = [np.broadcast_to(value, size) for value in (1.0, 2.0) for size in (3, 4)]
    assert len(set(map(array_identity, [*vectors, np.array([1.0, 2, 2])]))) == 5
