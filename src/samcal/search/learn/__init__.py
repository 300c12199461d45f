"""The search of `learn`, which looks for the whole decision tree."""
