"""The search of `why`: which of the changes from a good end to a bad one cause the failure.

| read in this order | for |
| --- | --- |
| `mixtures`, `parts`, `trials` | the terms: pieces, masks, `top` and gaps |
| `search`, `state`, `hunt` | the course of a search, from the two ends to the controls |
| `steady_hunt` | a failure that always comes, with the next five as its parts |
| `leads`, `halving`, `needs`, `narrowing`, `spread` | how its runs are chosen |
| `flaky/` | a failure that comes only sometimes |
| `errors`, `companions`, `hints`, `kept_output` | what is made of a run's output |
| `claims`, `summaries`, `notes`, `results` | what is said at the end |
"""
