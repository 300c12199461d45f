"""Recover a fitted scikit-learn model from its predictions alone."""

from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

import samcal

flowers, species = load_iris(return_X_y=True, as_frame=True)
model = DecisionTreeClassifier(max_depth=3, random_state=0).fit(flowers, species)

result = samcal.learn(model, flowers)  # the data gives each column's kind and range

print(result.tree)
print(f"{result.queries} runs. {result.summary}", *result.notes, sep="\n")
agreement = (result.tree.predict(flowers) == model.predict(flowers)).mean()
print(f"Agreement on the data: {agreement:.0%}")
