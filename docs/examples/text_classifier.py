"""A sparse text classifier under grid search.

The texts are generated, so that nothing is downloaded: put your own in `texts` and `labels`.
"""

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline

from sklearn_coder import L1SVMCODER

TOPICS = {
    "cooking": ["oven", "flour", "simmer", "garlic", "whisk"],
    "sailing": ["mast", "keel", "harbour", "tide", "anchor"],
}
FILLER = [f"word{k}" for k in range(2000)]
random = np.random.default_rng(0)
labels = random.choice(list(TOPICS), 600)
on_topic = [random.choice(TOPICS[label], 3) for label in labels]
stray = random.choice(np.concatenate(list(TOPICS.values())), (len(labels), 2))
filler = random.choice(FILLER, (len(labels), 25))
texts = [" ".join(words) for words in np.hstack([on_topic, stray, filler])]
train, test, y_train, y_test = train_test_split(texts, labels, random_state=0)

pipeline = Pipeline([("tfidf", TfidfVectorizer()), ("svm", L1SVMCODER())])
grid = {"svm__C": [0.1, 0.3, 1.0], "svm__loss": ["hinge", "squared_hinge"]}
search = GridSearchCV(pipeline, grid, cv=3).fit(train, y_train)

words = search.best_estimator_["tfidf"].get_feature_names_out()
svm = search.best_estimator_["svm"]
print(f"Best of the grid: {search.best_params_}")
print(f"Test accuracy: {search.score(test, y_test):.2f}")
print(f"{np.count_nonzero(svm.coef_)} of {len(words)} words are used. The strongest:")
order = svm.coef_[0].argsort()
print(f"  {svm.classes_[0]}: {', '.join(words[order[:3]])}")
print(f"  {svm.classes_[1]}: {', '.join(words[order[::-1][:3]])}")
