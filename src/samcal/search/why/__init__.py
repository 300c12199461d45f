"""The search of `why`: which of the changes from a good end to a bad one cause the failure.

Read `mixtures` for the terms, then `state` and `hunt` for the course of a search.
"""
