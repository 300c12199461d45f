import contextlib
import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import samcal

FLAGS = ["--keep-going", "--stop-early", "--dry-run", "--make-backup", "--to-disk", "--be-quiet"]
TOOL = """
has() { case " $all " in *" $1 "*) ;; *) return 1;; esac; }; all="$*"
clash() { has $1 && has $2 && { echo "error: $1 excludes $2 <b>" >&2; exit 4; }; }
clash --keep-going --stop-early
clash --dry-run --make-backup
has --keep-going || clash --dry-run --to-disk
exit 0
"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("page")):
        Path("tool").write_text(TOOL)
        return samcal.export(samcal.learn(samcal.Command("sh tool {flags}"), FLAGS), "html")


def visible(source):
    return html.unescape(re.sub(r"<[^>]*>", "", source))


def test_the_page_opens_with_the_program_and_the_claim(page):
    header = visible(re.search("<header>.*</header>", page)[0])
    assert "sh tool '{flags}' proved" in header
    assert "Proved" in header
    assert "3 rules for exit 4; otherwise exit 0." in visible(page)


def test_the_grid_marks_each_pair_twice_and_tells_those_with_a_cure(page):
    grid = re.search('<table class="pairs">.*?</table>', page, re.S)[0]
    options = re.findall('scope="col" title="(.*?)"', grid)
    marks = {}
    for option, row in zip(options, grid.splitlines()[1:], strict=True):
        cells = re.findall("<td.*?>(.*?)</td>", row)
        marks.update({(option, b): visible(c) for b, c in zip(options, cells, strict=True) if c})
    expected = {
        ("--keep-going", "--stop-early"): "\N{MULTIPLICATION SIGN}",
        ("--dry-run", "--make-backup"): "\N{MULTIPLICATION SIGN}",
        ("--dry-run", "--to-disk"): "\N{WHITE CIRCLE}",
    }
    assert marks == expected | {(b, a): mark for (a, b), mark in expected.items()}
    assert "<b>" not in page


def test_an_example_shows_its_flags_and_folds_its_command(page):
    examples = re.findall("<details><summary>(<code.*?)</summary>(.*?)</details>", page)
    assert ("--dry-run --to-disk", "sh tool --dry-run --to-disk") in [
        tuple(map(visible, example)) for example in examples
    ]


# This finds each flag in the text, and counts those that the browser drew on two lines.
BROKEN_FLAGS = """<script>onload = () => {
  document.body.style.width = "330px";
  document.querySelectorAll("details").forEach(details => details.open = true);
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  let seen = 0, broken = 0;
  while (walker.nextNode()) {
    for (const flag of walker.currentNode.data.matchAll(/--[a-z-]+/g)) {
      const range = new Range();
      range.setStart(walker.currentNode, flag.index);
      range.setEnd(walker.currentNode, flag.index + flag[0].length);
      seen += 1;
      broken += range.getClientRects().length > 1;
    }
  }
  const fits = document.body.scrollWidth <= document.body.clientWidth;
  document.body.dataset.seen = [seen > 30, broken, fits].join("|");
}</script>"""


def in_a_browser(page, script, width):
    """Return what a script left in `data-seen`. It replaces the policy that forbids scripts."""
    policy = r'<meta http-equiv="Content-Security-Policy"[^>]*>'
    Path("page.html").write_text(re.sub(policy, lambda _: script, page))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={Path('profile').resolve()}",
        f"--window-size={width},800",
        "--dump-dom",
    ]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = ["chromium", *flags, Path("page.html").resolve().as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    return re.search('data-seen="(.*?)"', dom)[1]


needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is missing")


@pytest.mark.slow
@needs_chromium
def test_no_flag_breaks_in_a_narrow_window(page):
    assert in_a_browser(page, BROKEN_FLAGS, 500) == "true|0|true"


LEGIBLE_TREE = """<script>onload = () => {
  document.querySelectorAll("details").forEach(details => details.open = true);
  const nodes = [...document.querySelectorAll("svg g")];
  const boxes = nodes.map(g => g.querySelector("rect").getBBox());
  const apart = (a, b) => a === b
    || a.x + a.width <= b.x || b.x + b.width <= a.x
    || a.y + a.height <= b.y || b.y + b.height <= a.y;
  document.body.dataset.seen = [document.title, nodes.length,
    boxes.every(a => boxes.every(b => apart(a, b))),
    nodes.every((g, at) => g.querySelector("text").getBBox().width <= boxes[at].width),
    document.documentElement.scrollWidth <= innerWidth].join("|");
}</script>"""


@pytest.mark.slow
@needs_chromium
def test_a_hundred_leaves_are_legible_in_a_browser():
    attack = "</script><script>document.title='ran'</script>"
    result = samcal.learn(lambda p: f"{attack}{p['n']}", {"n": range(100)})
    seen = in_a_browser(samcal.export(result, "html"), LEGIBLE_TREE, 800)
    assert seen == "samcal report: proved|199|true|true|true"
