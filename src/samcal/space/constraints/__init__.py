"""Constraints: how their text is read, and how allowed points are found and drawn."""
