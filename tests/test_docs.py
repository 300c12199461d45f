"""The docs and the examples are run, and the layout that they describe is checked."""

import ast
import contextlib
import io
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT

import samcal
from samcal.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "errors",
    "textfiles",
    "space",
    "engines",
    "search",
    "secrets",
    "workspaces",
    "sides",
    "boxes",
    "formats",
    "run",
    "report",
    "api",
    "cli",
]


def assert_shows(output, expected):
    """The expected lines, in order. Numbers may vary with the machine's arithmetic."""
    lines = iter(re.sub(r"\d+", "0", output).splitlines())
    for line in expected:
        pattern = ".*".join(map(re.escape, re.sub(r"\d+", "0", line).split(" ... ")))
        is_shown = line == "..." or any(re.fullmatch(pattern, printed) for printed in lines)
        assert is_shown, f"{line!r} is not in\n{output}"


def shell(command):
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.usefixtures("samcal_on_path")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_as_shown(page):
    Path("examples").symlink_to(ROOT / "examples")
    text, scope = page.read_text(), {}
    if "overflow.sh" in text and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    for kind, block in re.findall(
        r"^```(console|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE
    ):
        if kind == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(block, scope)
            expected = re.findall(r"^# (.*)", block, re.MULTILINE)
            assert set(expected) <= set(output.getvalue().splitlines())
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, *expected = step.splitlines()
            assert_shows(shell(command), filter(None, expected))


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name
)
def test_the_links_of_a_page_hold(page):
    for target, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.usefixtures("samcal_on_path")
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("samcal demo", '"link error" when -static and -shared'),
        ("samcal learn examples/compiler.toml", '2. "wraps, no NaN" when -fwrapv and -ffast-math'),
        ("python examples/fitted_model.py", "Agreement on the data: 100%"),
        ("python examples/service.py", '1. HTTP 413 when megabytes >= 251 and plan == "free"'),
        (
            "cd examples/polluted && samcal why --bad @before.txt"
            " -- python -m unittest {flags} prices.Prices.test_total",
            "    add prices.Prices.test_estimate",
        ),
        ("python examples/noisy.py", "True when cache and threads"),
    ],
)
def test_an_example_runs_as_it_stands(command, expected):
    Path("examples").symlink_to(ROOT / "examples")
    if "compiler" in command and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    assert expected in shell(command).splitlines()


def words_in_code(page):
    """The names and options that a page of the manual has between backticks."""
    prose = re.sub(r"```.*?```", "", (ROOT / "docs" / page).read_text(), flags=re.DOTALL)
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", prose))))


def test_every_command_and_option_is_in_the_reference():
    words = set(main.commands)
    for command in main.commands.values():
        words |= {word for option in command.params for word in option.opts if word[0] == "-"}
    assert words - words_in_code("command.md") == set()


def test_every_public_name_and_json_member_is_in_the_reference():
    result = samcal.learn(lambda point: point["x1"], 2)
    many = samcal.learn_many(lambda point: point, 2)
    cause = samcal.why(lambda point: point["a"], {"a": False}, {"a": True})
    members = [answer.to_dict() for answer in (result, many, cause, samcal.verify(result))]
    assert all(getattr(samcal, name) for name in samcal.__all__)
    assert set(samcal.__all__).union(*members) - words_in_code("api.md") == set()


@pytest.mark.slow
def test_imports_run_one_way():
    source = ROOT / "src" / "samcal"
    for path in source.glob("*/**/*.py"):
        allowed = LAYERS[: LAYERS.index(path.relative_to(source).parts[0]) + 1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("samcal."):
                assert node.module.split(".")[1] in allowed, f"{path} imports {node.module}"
