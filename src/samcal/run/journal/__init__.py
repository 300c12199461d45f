"""Journals: the records that they hold, and the file that keeps them."""
