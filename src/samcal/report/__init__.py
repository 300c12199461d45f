"""Results as text, rules, code, diagrams and pages. Start with `rules.py`.

This file names the export formats. It imports nothing, so that `--help` stays quick.
"""

FORMATS = (
    "json",
    "python",
    "dot",
    "mermaid",
    "smtlib",
    "csv",
    "dimacs",
    "rules",
    "tree",
    "html",
    "patch",
    "undo",
)
BY_ENDING = {
    ".py": "python",
    ".dot": "dot",
    ".gv": "dot",
    ".mmd": "mermaid",
    ".smt2": "smtlib",
    ".csv": "csv",
    ".cnf": "dimacs",
    ".html": "html",
    ".patch": "patch",
    ".diff": "patch",
}
