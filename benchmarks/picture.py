"""The picture in the README."""

from pathlib import Path

import samcal
from samcal.space.tree import draw, root_of


def draw_sort() -> str:
    """Learn which flags `sort` refuses, draw the tree in docs/sort.svg, and return the claim."""
    flags = ["-n", "-g", "-R", "-V", "-d", "-f", "-r", "-u", "-s", "-b"]
    result = samcal.learn(samcal.Command("sort {flags} /dev/null"), flags, depth=5)
    svg = draw(root_of(result.tree), "exit {}".format)
    (Path(__file__).parent.parent / "docs" / "sort.svg").write_text(svg + "\n")
    return f"{result.queries} runs. {result.summary}"
