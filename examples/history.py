"""python examples/history.py FOLDER: make a git repository whose `make test` has come to fail.

It has 64 commits after the tag v1. Each edits all the fees of one country, a few do not even
import, and one slips in a mistake.
"""

import subprocess
import sys
from pathlib import Path

COUNTRIES = ["at", "be", "de", "es", "fr", "it", "nl", "pt"]
FEES = ["packing", "postage", "insurance", "duty", "tax"]
COMMITS = 64
MISTAKEN = 60  # from this commit on, one fee of its country is ten times too high
BROKEN = 25  # this commit's country cannot be imported until its next commit
TEST = f"""import importlib

total = 0
for country in {COUNTRIES}:
    fees = importlib.import_module(country)
    total += sum(getattr(fees, name)(200) for name in {FEES})
assert total == 240, f"the fees come to {{total}}"
"""


def module(number: int) -> str:
    """Return the fees of a country, as the commit with this number leaves them."""
    has_the_mistake = number >= MISTAKEN and (number - MISTAKEN) % len(COUNTRIES) == 0
    functions = ["import rates\n"] if number == BROKEN else []
    for percent, fee in enumerate(FEES, 1):
        divisor = 10 if has_the_mistake and fee == "duty" else 100
        functions.append(
            f'def {fee}(cents):\n    """Return the {fee}, as in tariff {number}."""\n'
            f"    assert cents >= 0\n    return cents * {percent} // {divisor}\n"
        )
    return "\n\n".join(functions)


def git(*arguments: str) -> None:
    author = ["-c", "user.name=example", "-c", "user.email=example@example.org"]
    subprocess.run(["git", "-C", folder, *author, *arguments], check=True)


folder = Path(sys.argv[1])
folder.mkdir()
(folder / "Makefile").write_text("test:\n\t@python3 -B check.py\n")
(folder / "check.py").write_text(TEST)
for country in COUNTRIES:
    (folder / f"{country}.py").write_text(module(0))
git("init", "-q")
git("add", ".")
git("commit", "-qm", "Charge the fees")
git("tag", "v1")
for number in range(1, COMMITS + 1):
    country = COUNTRIES[number % len(COUNTRIES)]
    (folder / f"{country}.py").write_text(module(number))
    git("commit", "-qam", f"Bring {country} up to tariff {number}")
