"""The search of `learn`, which looks for the whole decision tree of a black box.

The run loop drives one *search*. It has a *strategy* for each output of the black box, and each
strategy holds a *theory*: a tree or a list of rules. Nothing here does I/O, and all state is a
replay of the runs, which is how a journal is resumed.

Start with these, in this order:

    session.py       `LearnSearch`: hands out points, takes their labels, and makes the controls
    evidence.py      the table of runs, what they printed, and the facts about each output
    outputs.py       groups the outputs that have always agreed, so that they share a strategy
    picker.py        lists the kinds of run, most urgent first, and chooses the next
    strategy.py      the base class of the strategies, and the terms that they share
    judges.py        settle a point's label when runs may err
    claims.py        turns a strategy's assessment into the `Result`, and words it

The strategies:

    given_depth.py   a proof, or under noise a likely tree
    open_depth.py    with no depth: grow a theory, check it, then try to prove it

The stages of the open strategy, in order:

    contest.py       keeps the theory in the shorter of two forms; see `grower.py` for both:
    tree_grower.py     a tree, by refitting it and splitting its leaves
    rule_grower.py     a list of rules, by finding causes and their cures; see `rule_fitting.py`
    cover_plan.py    lists the combinations of values that must be run; see `covering.py`
    checks.py        where exceptions hide, and how many checks to make; `hunter.py` aims them
    irregular.py     gives up once more rules would not pay

Besides those:

    guesses.py       the theory that is shown when nothing is established
    small.py         stands in for the compiled kernels over a dozen flags
"""
