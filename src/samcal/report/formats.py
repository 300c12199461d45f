"""The names of the export formats, apart from their code so that `--help` can list them."""

FORMATS = ("json", "python", "dot", "mermaid", "smtlib", "csv", "dimacs", "rules", "tree", "html")
