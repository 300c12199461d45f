"""Check that a refactoring changes no run: `python -m benchmarks.same_runs REV [NAME...]`.

Each small seeded problem leaves a *recording*: lines of text with the points that were asked, the
results and the journal. The recordings made with the source of REV are compared with those made
with the working tree. The problems use only the public API and the command.
"""
