"""The search of `learn`, which looks for the whole decision tree of a black box.

The run loop drives one *search*. It has a *strategy* for each output of the black box, and each
strategy holds a *theory*: a tree or a list of rules. Nothing here does I/O, and all state is a
replay of the runs, which is how a journal is resumed.

Start with these, in this order:

    session.py     `LearnSearch`: hands out points, takes their labels, and gives the result
    picker.py      chooses the next run from what the strategies want, and says why
    strategy.py    the base class of the strategies, and the terms that they share
    routes.py      chooses the strategy that suits the options

The strategies:

    depth/         with a given depth: a proof, or under noise a likely tree
    open/          with no depth: grow a theory, check it, then try to prove it

What the open strategy grows a theory with:

    facts.py       the points whose label is settled
    rules/         a list of rules, by finding causes and their cures
    trees/         a tree, by refitting it and splitting its leaves
    bisection.py   narrows two points with different labels down to one test

What all strategies share:

    evidence.py    which points were run, and for what purpose
    outputs.py     groups the outputs that have always agreed, so that they share a strategy
    judges.py      settle a point's label when runs may err
    checks/        where to aim the runs that test a theory, and how many to make
    controls.py    repeats old runs, to see that the black box has not changed

From a strategy's assessment to the user's result:

    claims.py      builds the `Result`, with its notes
    summaries.py   words what was established
    residuals.py   tests whether the runs against a result look like noise
"""
