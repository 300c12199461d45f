"""Coverage: a finite job of checks, and the claim that is left once it is done.

A *combination* is values of a few different features, and their number is its *strength*. A *zone*
is a set of allowed points, such as those that no rule holds. A zone is *covered* to a strength if
every such combination that occurs in the zone was held by a run in it.

    combinations.py   records which combinations some runs have held
    zones.py          says which combinations can occur in a zone
    covering.py       finds the gaps between the two, and chooses points that close many
    plan.py           lists the zones of a rule list that must be covered, in order
    simple_uses.py    lists the runs with very few options set, which covering never makes
    measure.py        says to what strength a result is covered
"""
