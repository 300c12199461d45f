"""A result as one self-contained page. It opens on the rules, and the rest is folded away."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.report.chart import Line, chart
from samcal.report.conditions import say_region
from samcal.report.curve import uncertainty
from samcal.report.markup import badge, code, document, folded, quiet, scrolling, table, text
from samcal.report.rules import Finding, RuleReport, ShownRules, unused_features
from samcal.report.text import (
    alike_outputs,
    headings,
    overview,
    say_names,
    say_otherwise,
    say_point,
)
from samcal.search.results import ManyResult, Result, result_workings
from samcal.space.trees.branches import leaf_labels
from samcal.space.trees.drawing import MOST_DRAWN, draw
from samcal.space.trees.tree import root_of, rules_if_larger
from samcal.space.values import Label
from samcal.space.wording import counted, say_name, say_share, say_value, shorten

_CURVE_CUBES = 1_000_000
_MOST_CELLS = 400_000
_MOST_COLUMNS = 40
_IN_A_ROW = 3  # rules of one output, before it is unfolded
_COLUMNS = ("Label", "When", "Share of the points", "A run that shows it")


def as_html(learned: Result | ManyResult) -> str:
    if isinstance(learned, Result):
        findings = _findings(learned, RuleReport(learned), _CURVE_CUBES)
        parts = ["<h2>Rules</h2>", findings, _assumed(learned), _runs([("label", learned)])]
        return document(learned.claim, "\n".join(parts))
    return document(learned.claim, _many(learned))


def _many(many: ManyResult) -> str:
    groups = alike_outputs(many)
    parts = [f"<p>{text(overview(many))}</p>"]
    if not groups:
        return parts[0]
    parts.append("<h2>Rules for each output</h2>")
    for names, result in groups:
        everyone = f"<p>{code(say_names(names, len(names)))}</p>" if len(names) > 4 else ""
        answer, title = RuleReport(result), code(shorten(say_names(names, 4), 200))
        findings = _findings(result, answer, _CURVE_CUBES // len(groups))
        row = f"{badge(result.claim)} <strong>{title}</strong>{_gist(result, answer)}"
        parts.append(folded(row, everyone + findings, opened=len(groups) == 1))
    columns = [(shorten(say_names(names, 1), 40), result) for names, result in groups]
    return "\n".join([*parts, _assumed(groups[0][1]), _runs(columns)])


def _gist(result: Result, answer: RuleReport) -> str:
    shown, tail = answer.split(_IN_A_ROW)
    lines = [shorten(str(finding.rule), 300) for finding in shown]
    lines += [f"... {answer.say_tail(ShownRules(shown, tail))}"] if tail else []
    lines.append(say_otherwise(answer))
    return f'<div class="gist">{"<br>".join(map(code, lines))}</div>'


def _findings(result: Result, answer: RuleReport, cubes: int) -> str:
    claim = f"<p><strong>{text(result.summary)}</strong></p>" + "".join(map(quiet, result.notes))
    if not result.runs:
        return claim
    shown, tail = answer.split()
    rows = [_row(finding, answer) for finding in shown]
    if tail:
        rows.append(
            ["", text(f"... {answer.say_tail(ShownRules(shown, tail))}, folded below"), "", ""]
        )
    last = answer.remainder[0] if answer.is_failure(answer.otherwise) and answer.remainder else None
    rest = "otherwise" if shown and result.reason != "irregular" else say_otherwise(answer)
    rows.append(
        [_label(answer.otherwise, answer), code(rest), "", _example(last, answer) if last else ""]
    )
    parts = [*map(quiet, headings(answer)), table("rules", _COLUMNS, rows), claim]
    if tail:
        more = table("rules", _COLUMNS, (_row(finding, answer) for finding in tail))
        parts.append(folded(counted(len(tail), "more rule"), more))
    tree, curve = result.tree, uncertainty(result, cubes)
    listed = rules_if_larger(tree, MOST_DRAWN)
    size = "as a list" if listed else counted(len(leaf_labels(root_of(tree))), "leaf", "leaves")
    parts.append(
        folded(f"Tree ({size})", scrolling(draw(listed or root_of(tree), answer.say_label)))
    )
    for kind, unused in unused_features(result).items():
        title = f"{kind}: {counted(len(unused), 'feature')}"
        parts.append(folded(title, f"<p>{code(say_names(unused, len(unused)))}</p>"))
    parts.append(
        folded("Uncertainty", chart([Line(curve.points)], curve.unit) + quiet(curve.caption))
    )
    return "".join(parts)


def _row(finding: Finding, answer: RuleReport) -> list[str]:
    rule, explanation = finding.rule, answer.explanation
    when = say_region(finding.cause.region)
    share = say_share(explanation.share(finding.cause.region) or 1e-9) * explanation.measurable
    return [_label(rule.label, answer), code(when), text(share), _example(finding, answer)]


def _label(label: Label, answer: RuleReport) -> str:
    return code(
        shorten(answer.say_label(label), 200), "label" + " failure" * answer.is_failure(label)
    )


def _example(finding: Finding, answer: RuleReport) -> str:
    rule, remarks = finding.rule, (finding.tally, finding.caveat)
    point = rule.example and shorten(say_point(rule.example, answer.baseline), 300)
    lines = [code(rule.command or point or ""), finding.printed and code(finding.printed, "said")]
    lines += [f'<span class="quiet">{text(remark)}</span>' for remark in remarks if remark]
    return "<br>".join(filter(None, lines))


def _assumed(result: Result) -> str:
    settings = result_workings(result).origin.settings
    known = sum(role == "known" for role in result_workings(result).runs.roles[: len(result.runs)])
    facts = {
        "Black box": code(result_workings(result).origin.box.title or "not recorded"),
        "Answers": f"Each is wrong with a chance of at most {settings.noise:g}, independently."
        if settings.noise
        else "A failure comes only sometimes, and never from a point that passes."
        if settings.flaky
        else "The same point always gives the same label.",
        "Depth": "None was given; any bound in a claim is the largest that was cheap to establish."
        if settings.depth is None
        else f"At most {settings.depth} was given.",
        "Constraints": "<br>".join(map(code, result.require)) or "None.",
        "Features": code(say_names(list(result.features), 200)),
        "Runs": f"{result.queries:,}" + f", and {known:,} known before" * bool(known),
    }
    rows = "".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in facts.items())
    return folded("What was assumed", f'<table class="facts">{rows}</table>')


def _runs(columns: Sequence[tuple[str, Result]]) -> str:
    first = columns[0][1]
    names, wide = list(first.features), len(first.features) > _MOST_COLUMNS
    shown = first.runs[: max(100, _MOST_CELLS // (len(names) + len(columns)))]
    rows = []
    workings = result_workings(first)
    for at, run in enumerate(shown):
        point = workings.domain.space.decode(workings.runs.rows[at])
        labels = [
            text(shorten(say_value(result_workings(result).runs.labels[at]), 80))
            for _, result in columns
        ]
        values = [
            text("on" if v is True else "" if v is False else say_value(v)) for v in point.values()
        ]
        if wide:
            changed = (
                say_name(n) if v is True else f"{say_name(n)}={say_value(v)}"
                for n, v in point.items()
                if v is not False
            )
            values = [text(" ".join(changed))]
        cells = [*labels, *values] if len(columns) == 1 else [*values, *labels]
        rows.append([str(at + 1), run.role, *cells])
    titles, names = [title for title, _ in columns], ["point"] if wide else names
    head = ["run", "why", *([*titles, *names] if len(columns) == 1 else [*names, *titles])]
    cut = f"<p>These are the first {len(shown):,}; export the CSV for all.</p>" * (
        len(shown) < len(first.runs)
    )
    return folded(f"Runs ({len(first.runs):,})", cut + scrolling(table("runs", head, rows)))
