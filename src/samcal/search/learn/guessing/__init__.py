"""The making of a *guess*: a theory that nothing establishes, but that predicts as well as may be.

A guess is shown when a search stops early, and for a table of past runs. Unlike the search's own
theory it need not fit every run, since fitting them all often predicts worse. Several *candidates*
are fitted to most of the runs and scored on the rest, which are *held out*. The simplest of those
that score best wins. All of this is NumPy, with no compiled kernel, and depends only on the seed.

    table.py        the runs as arrays, and a tree that is fitted to them
    rule_lists.py   a short list of rules that is fitted to them
    choice.py       scores the candidates and chooses; a stopped search's own theory competes too
    scouting.py     spends the end of a budget on runs that improve the guess
    past_runs.py    the guess for runs that samcal did not make
"""
