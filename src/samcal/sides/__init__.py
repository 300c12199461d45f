"""A good and a bad end, the changes between them, and what a mixture of them holds.

| read | for |
| --- | --- |
| `changes`, `interface` | the tree of changes, and what every kind of side offers |
| `arguments`, `environments/`, `files/`, `folders/` | one kind each; `registry` lists them |
| `mixing` | several sides together, as the search and the journal see them |
| `lists`, `entries`, `versions`, `patches` | what the kinds share |
| `programs` | the files that a command runs, which every mixture must have |
| `points` | two points of a function, which need no side |
"""
