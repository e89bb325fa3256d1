"""Store a small fitted model of each estimator that has none in the current format.

Run it with the oldest NumPy that pyproject.toml allows, whose pickles every later NumPy loads. It
never replaces a file: the old ones are the proof that stored models keep loading.
"""

import pickle
from pathlib import Path

import numpy as np
from sklearn.base import is_classifier

import sklearn_coder
from sklearn_coder.estimators.base import FORMAT_VERSION

if not np.__version__.startswith("1."):
    raise SystemExit(f"NumPy 1 cannot be relied on to load pickles from NumPy {np.__version__}.")

SETTINGS = {"alpha": 0.05, "alphas": 5, "Cs": 4, "cv": 3, "random_state": 0}
random = np.random.RandomState(0)
X = random.randn(30, 5)
targets = X @ [1, 2, 0, 0, -1] + random.randn(30)
labels = np.array(["low", "middle", "high"])[np.digitize(targets, [-1, 1])]

folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
folder.mkdir(exist_ok=True)
for name in sklearn_coder.__all__:
    estimator, file = getattr(sklearn_coder, name), folder / f"{name}.pickle"
    if hasattr(estimator, "fit") and not file.exists():
        model = estimator()
        model.set_params(**{key: SETTINGS[key] for key in SETTINGS.keys() & model.get_params()})
        y = labels if is_classifier(model) else targets
        record = {"model": model.fit(X, y), "X": X, "y": y, "predictions": model.predict(X)}
        file.write_bytes(pickle.dumps(record, protocol=4))
