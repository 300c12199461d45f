"""The search of `why`: which of the changes from a good end to a bad one cause the failure.

| read in this order | for |
| --- | --- |
| `mixtures`, `parts`, `trials` | the terms: pieces, masks, `top` and gaps |
| `search`, `course` | the course of a search, from the two ends to the mend |
| `code`, `kept_tests`, `commits`, `frames` | what comes first for two revisions |
| `state`, `hunt` | the search of the changes, with its controls |
| `mending` | the search by undoing |
| `steady_hunt` | the search by adding, with `leads`, `halving`, `needs`, `narrowing` and `spread` |
| `flaky/` | the same for a failure that comes only sometimes |
| `failures`, `errors`, `hints`, `kept_output` | what is made of a run's output |
| `claims`, `summaries`, `notes`, `results` | what is said at the end |
"""
