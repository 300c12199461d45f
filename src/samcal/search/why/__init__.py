"""The search of `why`: which of the changes from a good end to a bad one cause the failure.

| read in this order | for |
| --- | --- |
| `parts`, `mixtures`, `trials` | the terms: pieces, masks, and the table of runs |
| `search`, `course` | the course of a search, from the two ends to the mend |
| `kept_tests`, `commits`, `frames` | what comes first for two revisions |
| `state`, `hunt` | the steps of the search of the changes, with its controls |
| `undoing` | the search by undoing |
| `adding` | the search by adding: a list of planners, some in `shrinking`, `doubts` and `spread` |
| `flaky`, `ladder`, `prior` | the same for a failure that comes only sometimes, and the odds |
| `failures`, `errors`, `hints` | what is made of a run's output |
| `claims`, `sentences`, `results` | what is said at the end |
"""
