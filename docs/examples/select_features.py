"""Pick features with a cross-validated Lasso.

The ten measurements of scikit-learn's diabetes data are hidden among 200 columns of noise.
"""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_coder import LassoCODERCV

data = load_diabetes()
noise = np.random.default_rng(0).standard_normal((len(data.target), 200))
X = np.hstack([data.data, noise])
names = np.array([*data.feature_names, *(f"noise{j}" for j in range(200))])
X_train, X_test, y_train, y_test = train_test_split(X, data.target, random_state=0)

model = make_pipeline(StandardScaler(), LassoCODERCV(n_jobs=2)).fit(X_train, y_train)
lasso = model[-1]
kept = SelectFromModel(lasso, prefit=True, threshold=1e-5).get_support(indices=True)

print(f"alpha {lasso.alpha_:.3g} keeps {len(kept)} of {len(names)} features. The strongest:")
for j in sorted(kept, key=lambda j: -abs(lasso.coef_[j]))[:5]:
    print(f"  {names[j]:10}{lasso.coef_[j]:7.1f}")

unpenalised = LinearRegression().fit(X_train, y_train)
print(f"Test R^2 with the Lasso: {model.score(X_test, y_test):.2f}")
print(f"Test R^2 with least squares: {unpenalised.score(X_test, y_test):.2f}")
