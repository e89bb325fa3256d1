"""A test that must fail on a build with bounds checks, which shows that they are on."""

import numpy as np

from sklearn_coder.kernels.lines import Lines
from sklearn_coder.kernels.products import dot_lines


def test_reading_past_the_end_in_an_inline_function():
    indices = np.array([0, 1])
    lines = Lines(1, 2, np.ones(2), indices, [0, 2])
    indices[1] = 2  # After the constructor has checked it.
    dot_lines(lines, np.ones(3)[:2])
