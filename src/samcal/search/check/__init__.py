"""The search of `check`, which runs some points of a journal again and compares their labels.

choice.py    chooses the points that would show most changes
search.py    runs them, as often as it takes to tell whether a label has changed
"""
