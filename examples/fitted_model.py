"""Recover a fitted scikit-learn model from its predictions alone."""

from sklearn.datasets import load_digits
from sklearn.tree import DecisionTreeClassifier

import samcal

pixels, digits = load_digits(return_X_y=True, as_frame=True)
model = DecisionTreeClassifier(max_depth=3, random_state=0).fit(pixels, digits)

result = samcal.learn(model, range(17))  # each of the model's own features takes 0 to 16

print(result.tree)
print(f"{result.queries} predictions. {result.summary}")
print(f"Agreement on the data: {(result.tree.predict(pixels) == model.predict(pixels)).mean():.0%}")
