"""One self-contained HTML page. It has no script, and every piece of user text is escaped."""

from __future__ import annotations

import html
import shlex
from collections.abc import Iterable, Sequence
from importlib import resources

from samcal.learning.results import ManyResult, Result
from samcal.model.branches import leaf_labels
from samcal.model.drawing import draw
from samcal.model.values import Point, show_point
from samcal.model.wording import counted, printable, say_name, say_value, shorten
from samcal.report.chart import Line, chart
from samcal.report.curve import uncertainty
from samcal.report.rules import label_words, rules_of, unused_features
from samcal.report.text import alike, overview, say_names

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_CURVE_CUBES = 1_000_000
_MOST_CELLS = 400_000
_MOST_COLUMNS = 40


def as_html(learned: Result | ManyResult) -> str:
    style = resources.files("samcal.report").joinpath("page.css").read_text("utf-8")
    body = _one(learned) if isinstance(learned, Result) else _many(learned)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>samcal report: {learned.status}</title><style>{style}</style></head>\n"
        f"<body><h1>samcal report {_badge(learned.status)}</h1>\n{body}\n</body></html>\n"
    )


def _text(text: object) -> str:
    return html.escape(printable(str(text)))


def _code(text: str) -> str:
    return f"<code>{_text(text)}</code>"


def _badge(status: str) -> str:
    return f'<span class="status {_text(status)}">{_text(status)}</span>'


def _table(kind: str, head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The cells are HTML already."""
    lines = ["".join(f"<th>{_text(cell)}</th>" for cell in head)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return f'<table class="{kind}">' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _one(result: Result) -> str:
    parts = [_claim(result), _assumed(result), _findings(result, "h2", _CURVE_CUBES)]
    return "\n".join([*parts, _runs([("label", result)])])


def _many(many: ManyResult) -> str:
    groups = alike(many)
    parts = [f"<p>{_text(overview(many))}</p>"]
    if not groups:
        return parts[0]
    parts += [_assumed(groups[0][1]), "<h2>Outputs</h2>"]
    for names, result in groups:
        size = counted(len(leaf_labels(result.tree._root)), "leaf", "leaves")
        everyone = f"<p>{_code(say_names(names, len(names)))}</p>" if len(names) > 4 else ""
        title = _code(shorten(say_names(names, 4), 200))
        findings = _findings(result, "h3", _CURVE_CUBES // len(groups))
        parts.append(
            f"<details{' open' * (len(groups) <= 3)}><summary>{_badge(result.status)} "
            f'{title} <span class="quiet">{size}</span></summary>'
            f"{everyone}{_claim(result)}{findings}</details>"
        )
    return "\n".join(
        [*parts, _runs([(shorten(say_names(names, 1), 40), result) for names, result in groups])]
    )


def _claim(result: Result) -> str:
    notes = "".join(map(_quiet, result.notes))
    return f"<p><strong>{_text(result.summary)}</strong></p>{notes}"


def _assumed(result: Result) -> str:
    settings, box = result._origin.settings, result._origin.box or {}
    named = box.get("function") or box.get("url") or box.get("model")
    known = sum(role == "known" for role in result.runs._roles[: len(result.runs)])
    facts = {
        "Black box": _code(
            shlex.join(box["command"]) if "command" in box else named or "not recorded"
        ),
        "Answers": f"Each is wrong with a chance of at most {settings.noise:g}, independently."
        if settings.noise
        else "The same point always gives the same label.",
        "Depth": "None was given; any bound in a claim is the largest that was cheap to establish."
        if settings.depth is None
        else f"At most {settings.depth} was given.",
        "Constraints": "<br>".join(map(_code, result.require)) or "None.",
        "Features": _code(say_names(list(result.features), 200)),
        "Runs": f"{result.queries:,}" + f", and {known:,} known before" * bool(known),
    }
    rows = "".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in facts.items())
    return f'<h2>What was assumed</h2><table class="facts">{rows}</table>'


def _findings(result: Result, heading: str, cubes: int) -> str:
    if not result.runs:
        return ""
    say, curve, unused = label_words(result), uncertainty(result, cubes), unused_features(result)
    rules = [
        (
            _code(shorten(say(rule.label), 200)),
            _code("always" if rule.condition == "True" else rule.condition),
            _code(rule.command or _brief(rule.example)),
        )
        for rule in rules_of(result)
    ]
    rest = f"<p>Not in the tree: {_code(say_names(unused, 200))}</p>" if unused else ""
    sections = {
        "Tree": _scrolling(draw(result.tree._root, say)) + rest,
        "Rules": _scrolling(_table("rules", ("Label", "When", "A run that shows it"), rules)),
        "Uncertainty": chart([Line(curve.points)], curve.unit) + _quiet(curve.caption),
    }
    return "".join(f"<{heading}>{name}</{heading}>{body}" for name, body in sections.items())


def _scrolling(content: str) -> str:
    return f'<div class="scroll">{content}</div>'


def _quiet(text: str) -> str:
    return f'<p class="quiet">{_text(text)}</p>'


def _brief(point: Point | None) -> str:
    return "" if point is None else shorten(show_point(point), 300)


def _runs(columns: Sequence[tuple[str, Result]]) -> str:
    first = columns[0][1]
    names, wide = list(first.features), len(first.features) > _MOST_COLUMNS
    shown = first.runs[: max(100, _MOST_CELLS // (len(names) + len(columns)))]
    rows = []
    for at, run in enumerate(shown):
        labels = [_text(shorten(say_value(result.runs._labels[at]), 80)) for _, result in columns]
        values = [
            _text("on" if v is True else "" if v is False else say_value(v))
            for v in run.point.values()
        ]
        if wide:
            changed = (
                say_name(n) if v is True else f"{say_name(n)}={say_value(v)}"
                for n, v in run.point.items()
                if v is not False
            )
            values = [_text(" ".join(changed))]
        cells = [*labels, *values] if len(columns) == 1 else [*values, *labels]
        rows.append([str(at + 1), run.role, *cells])
    titles, names = [title for title, _ in columns], ["point"] if wide else names
    head = ["run", "why", *([*titles, *names] if len(columns) == 1 else [*names, *titles])]
    cut = f"<p>These are the first {len(shown):,}; export the CSV for all.</p>" * (
        len(shown) < len(first.runs)
    )
    return f"<h2>Runs</h2>{cut}{_scrolling(_table('runs', head, rows))}"
