"""The loop that asks a search, runs the black box and records the run in a journal."""
