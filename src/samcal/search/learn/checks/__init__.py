"""Runs that test an answer: where to aim them, how many to make, and the closing proof."""
