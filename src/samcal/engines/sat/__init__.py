"""Everything that writes trees as formulas in conjunctive normal form (CNF).

`counting_engine` is the method of the paper, on the formulas of `cnf`. `witness` and `verifier`
make the formula with which `verify` checks a proof. `native` calls the solvers, in the processes of
`workers`.
"""
