"""python examples/edited_tree.py FOLDER: make a git repository with 40 uncommitted edits.

Each edit gives a function a docstring. One also slips in a mistake, so that `make test` fails.
"""

import subprocess
import sys
from pathlib import Path

COUNTRIES = ["at", "be", "de", "es", "fr", "it", "nl", "pt"]
FEES = ["packing", "postage", "insurance", "duty", "tax"]
TEST = f"""import importlib

total = 0
for country in {COUNTRIES}:
    fees = importlib.import_module(country)
    total += sum(getattr(fees, name)(200) for name in {FEES})
assert total == 240, f"the fees come to {{total}}"
"""


def module(country: str, edited: bool) -> str:
    functions = []
    for percent, fee in enumerate(FEES, 1):
        docstring = f'    """Return the {fee}, in whole cents."""\n' if edited else ""
        divisor = 10 if edited and (country, fee) == ("fr", "duty") else 100
        functions.append(
            f"def {fee}(cents):\n{docstring}    return cents * {percent} // {divisor}\n"
        )
    return "\n\n".join(functions)


folder = Path(sys.argv[1])
folder.mkdir()
(folder / "Makefile").write_text("test:\n\t@python3 -B check.py\n")
(folder / "check.py").write_text(TEST)
for country in COUNTRIES:
    (folder / f"{country}.py").write_text(module(country, edited=False))
git = ["git", "-C", folder, "-c", "user.name=example", "-c", "user.email=example@example.org"]
for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Charge the fees"]):
    subprocess.run([*git, *arguments], check=True)
for country in COUNTRIES:
    (folder / f"{country}.py").write_text(module(country, edited=True))
