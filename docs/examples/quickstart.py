"""Fit the three main estimators on data that scikit-learn ships."""

from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.model_selection import train_test_split

from sklearn_coder import L1SVMCODER, ElasticNetCODER, VRCODERClassifier

for model, load in [
    (ElasticNetCODER(alpha=0.01, l1_ratio=0.99), load_diabetes),
    (L1SVMCODER(C=1.0), load_breast_cancer),
    (VRCODERClassifier(C=1.0, random_state=0), load_breast_cancer),
]:
    X_train, X_test, y_train, y_test = train_test_split(*load(return_X_y=True), random_state=0)
    model.fit(X_train, y_train)
    # The duality gap is a proven bound on how far the objective is above its minimum.
    print(
        f"{type(model).__name__:<17}  test score {model.score(X_test, y_test):.3f}  "
        f"non-zeros {(model.coef_ != 0).sum():>2} of {model.coef_.size}  gap {model.dual_gap_:.1e}"
    )
