"""Prediction intervals from two quantile regressions, where the noise grows with a feature."""

import numpy as np
from sklearn.model_selection import train_test_split

from sklearn_coder import QuantileCODER

random = np.random.default_rng(0)
X = random.uniform(0, 1, (4000, 20))
y = 3 * X[:, 0] - 2 * X[:, 1] + (0.2 + 2 * X[:, 2]) * random.standard_normal(len(X))
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

low, high = (
    QuantileCODER(quantile=quantile, alpha=0.001).fit(X_train, y_train).predict(X_test)
    for quantile in (0.05, 0.95)
)

covered, width, is_noisy = (low <= y_test) & (y_test <= high), high - low, X_test[:, 2] > 0.5
print(f"Share of the test targets inside the 90% interval: {covered.mean():.2f}")
for name, rows in [("quiet", ~is_noisy), ("noisy", is_noisy)]:
    print(f"  {name} half: {covered[rows].mean():.2f}, at a mean width of {width[rows].mean():.1f}")
