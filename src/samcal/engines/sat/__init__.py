"""Everything that writes trees as formulas in conjunctive normal form (CNF).

`counting_engine` is the method of the paper, on the formulas of `cnf`. `verifier` makes those with
which `verify` checks a result. `native` calls the solvers.
"""
