"""This module writes a result as one self-contained page.

Its first screen says what was studied and what was established. The rules follow, and all else is
folded away.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

from samcal.report import markup
from samcal.report.chart import ChartLine, chart
from samcal.report.conditions import as_typed
from samcal.report.curve import uncertainty
from samcal.report.markup import code, element, folded, paragraph, quiet, scrolling, text
from samcal.report.pair_grid import pair_grid
from samcal.report.rules import (
    LEAST_SHARE,
    RuleFinding,
    RuleReport,
    rules_to_export,
    unused_features,
)
from samcal.report.text import (
    LONGEST_LABEL,
    AlikeOutputs,
    alike_outputs,
    headings,
    otherwise_tally,
    overview,
    say_otherwise,
    say_point,
    shared_notes,
    warnings,
)
from samcal.search.results import ManyResult, Result, result_workings
from samcal.space.trees.branches import leaf_labels
from samcal.space.trees.drawing import MOST_DRAWN, draw
from samcal.space.trees.tree import root_of, rules_if_larger
from samcal.space.values import Label, Point, Value, label_key
from samcal.space.wording import counted, say_names, say_share, say_value, shorten

_CURVE_CUBES = 1_000_000  # for all outputs together; this many take about a second
_MOST_RUN_CELLS = 400_000  # A browser is slow to open a larger table.
_FEWEST_RUNS_SHOWN = 100
_MOST_FEATURE_COLUMNS = 40
_RULES_IN_A_GIST = 3  # of one output, before it is unfolded
_NAMES_IN_A_GIST = 4
_CLASS_COLOURS = 6  # as many as the style sheet has
_MOST_LABELS_COUNTED = 4
_MOST_FEATURES_NAMED = 200
_LONGEST_LINE = 300  # characters
_LONGEST_CELL = 80


def as_html(learned: Result | ManyResult) -> str:
    """Return the page of a result."""
    parts = _single_result(learned) if isinstance(learned, Result) else _many_outputs(learned)
    return markup.document(f"samcal report: {learned.claim}", "\n".join(parts))


def _single_result(result: Result) -> Iterator[str]:
    report = RuleReport(result)
    yield _header(result, result.claim, result.summary)
    if report.is_of_past_runs:
        yield from _past_runs(report)
        return
    yield from (paragraph(note, "note") for note in result.notes)
    if result.runs:
        yield from _answer(report, _CURVE_CUBES)
    yield _assumptions(result, with_claim=True)
    yield _runs({"label": result})


def _past_runs(report: RuleReport) -> Iterator[str]:
    """Yield the page of a table. Nothing was searched, so nothing was assumed or chosen."""
    yield from _answer(report, _CURVE_CUBES)
    if report.result.notes:
        yield markup.heading("Notes")
    yield from (paragraph(note, "note") for note in report.result.notes)
    yield _runs({"label": report.result}, with_roles=False)


def _many_outputs(many: ManyResult) -> Iterator[str]:
    groups = alike_outputs(many)
    if not groups:
        yield markup.header(["samcal report"], None, many.claim, overview(many))
        return
    yield _header(groups[0].result, many.claim, overview(many))
    common_notes = shared_notes(many)
    yield from (paragraph(note, "note") for note in common_notes)
    yield markup.heading("Rules for each output")
    # Outputs that never varied say least, so they come last.
    for group in sorted(groups, key=lambda group: group.result.tree.depth == 0):
        report = RuleReport(group.result)
        notes = [note for note in group.result.notes if note not in common_notes]
        parts = [paragraph(group.result.summary), *(paragraph(note, "note") for note in notes)]
        if len(group.names) > _NAMES_IN_A_GIST:
            parts.insert(0, element("p", code(say_names(group.names, len(group.names)))))
        if group.result.runs:
            parts += _answer(report, _CURVE_CUBES // len(groups))
        yield folded(_gist(group, report), "".join(parts), is_open=len(groups) == 1)
    yield _assumptions(groups[0].result, with_claim=False)
    yield _runs({say_names(group.names, 1): group.result for group in groups})


def _header(result: Result, claim: str, summary: str) -> str:
    workings = result_workings(result)
    features = counted(len(workings.domain.space), "feature")
    facts = ["samcal report", features, counted(len(result.runs), "run")]
    program = workings.origin.box.title
    if result.reason == "past runs":
        program = program or "A table of past runs"
    return markup.header(facts, program, claim, summary)


def _gist(group: AlikeOutputs, report: RuleReport) -> str:
    """Return what is seen of some outputs while they are folded: their claim and first rules."""
    rules = report.split(_RULES_IN_A_GIST)
    lines = [*headings(report)]
    lines += [shorten(str(finding.rule), _LONGEST_LINE) for finding in rules.shown]
    if rules.tail:
        lines.append(f"... {report.say_tail(rules)}")
    lines.append(say_otherwise(report))
    names = code(shorten(say_names(group.names, _NAMES_IN_A_GIST), _LONGEST_LINE))
    gist = element("div", "<br>".join(map(code, lines)), "gist")
    return f"{markup.badge(group.result.claim)} <strong>{names}</strong>{gist}"


def _answer(report: RuleReport, curve_cubes: int) -> Iterator[str]:
    """Yield the findings in short, the grid, the rules, and the folded pictures."""
    in_short = markup.heading("In short") + _in_short(report)
    if grid := pair_grid(report):
        yield element("div", element("div", in_short) + element("div", grid), "side-by-side")
    else:
        yield in_short

    yield markup.heading("Rules")
    yield from map(paragraph, headings(report))
    rules = report.split()
    rows = [_rule_row(finding, report) for finding in rules.shown]
    if rules.tail:
        rows.append(["", "", text(f"... {report.say_tail(rules)}, folded below"), "", ""])
    yield _rule_table([*rows, _otherwise_row(report)], report)
    if report.causes and _has_shares(report):
        caption = "A share is of all the points that are allowed."
        if report.in_order or report.result.require:
            caption += " It is estimated from a sample."
        yield paragraph(caption, "quiet wide-only")
    if rules.tail:
        rows = [_rule_row(finding, report) for finding in rules.tail]
        yield folded(counted(len(rows), "more rule"), _rule_table(rows, report))

    yield _tree(report)
    if not report.is_of_past_runs:
        curve = uncertainty(report.result, curve_cubes)
        yield folded(
            "Uncertainty", chart([ChartLine(curve.points)], curve.unit) + quiet(curve.caption)
        )


def _rule_table(rows: list[list[str]], report: RuleReport) -> str:
    share = "Share" if _has_shares(report) else ""
    evidence = "In the table" if report.is_of_past_runs else "A run that shows it"
    return markup.table("rules", ("", "Label", "When", share, evidence), rows)


def _has_shares(report: RuleReport) -> bool:
    """Check that shares of the points can be given, and would not be taken for those of rows."""
    return not report.is_of_past_runs and not report.has_data and report.explanation.measurable


def _in_short(report: RuleReport) -> str:
    """Count the rules of each label, and name the features that are in none."""
    counts = Counter(report.say_label(finding.rule.label) for finding in report.causes)
    if len(counts) > _MOST_LABELS_COUNTED:
        lines = [f"{counted(counts.total(), 'rule')} for {counted(len(counts), 'label')}"]
    else:
        lines = [
            f"{counted(count, 'rule')} for {shorten(label, LONGEST_LABEL)}"
            for label, count in counts.items()
        ]
    sentence = "; ".join([*lines, say_otherwise(report)]) + "."
    parts = [paragraph(" ".join([*warnings(report), sentence]))]
    for title, names in unused_features(report.result).items():
        listing = code(say_names(names, _MOST_FEATURES_NAMED))
        parts.append(element("p", f"{text(title)}: {listing}"))
    return "".join(parts)


def _conditions(finding: RuleFinding, report: RuleReport) -> str:
    conditions = report.conditions(finding.cause, as_typed)
    return code(" and ".join(conditions) or "always", "condition")


def _rule_row(finding: RuleFinding, report: RuleReport) -> list[str]:
    share = ""
    if _has_shares(report):
        share = say_share(max(report.explanation.share_decided(finding.cause), LEAST_SHARE))
    return [
        f"{finding.number}." if finding.number else "",
        _label(finding.rule.label, report),
        _conditions(finding, report),
        text(share),
        _example(finding, report),
    ]


def _otherwise_row(report: RuleReport) -> list[str]:
    when = say_otherwise(report)
    if report.causes and report.result.reason != "irregular":
        when = "otherwise"
    if report.is_failure(report.otherwise):
        example = _example(report.rest, report)
    else:
        example = element("div", text(otherwise_tally(report)), "quiet")
    return ["", _label(report.otherwise, report), text(when), "", example]


def _label(label: Label, report: RuleReport) -> str:
    css_class = "label failure" if report.is_failure(label) else "label"
    if report.is_of_model:  # Its labels are classes, of which none is a failure.
        labels = map(label_key, result_workings(report.result).numbered.labels)
        css_class = f"label class-{list(labels).index(label_key(label)) % _CLASS_COLOURS}"
    return code(shorten(report.say_label(label), LONGEST_LABEL), css_class)


def _example(finding: RuleFinding, report: RuleReport) -> str:
    """Return the flags of a rule's example with its command folded away, and what it printed."""
    rule = finding.rule
    tally = element("div", text(finding.tally), "quiet")
    if report.is_of_past_runs:
        return tally
    run = ""
    if rule.example and rule.command:
        flags = code(shorten(_say_flags(rule.example, report.baseline), _LONGEST_LINE))
        run = folded(flags, code(rule.command, "command"))
    elif rule.example:
        run = element("div", code(shorten(say_point(rule.example, report), _LONGEST_LINE)))
    printed = element("div", code(finding.printed, "printed"))
    return run + printed + tally + element("div", text(finding.caveat), "quiet")


def _say_flags(point: Point, baseline: Point) -> str:
    """Say how a point differs from the baseline, as far as possible as one would type it."""
    changes = {name: value for name, value in point.items() if value != baseline[name]}
    if changes:
        return " ".join(_say_setting(name, value) for name, value in changes.items())
    if all(value is False for value in point.values()):
        return "(no flags)"
    return "(the baseline)"


def _say_setting(name: str, value: Value) -> str:
    if value is True:
        return name
    if value is False:
        return f"(without {name})"
    return f"{name}={say_value(value)}"


def _tree(report: RuleReport) -> str:
    tree = report.result.tree
    is_large = rules_if_larger(tree, MOST_DRAWN) is not None
    if is_large and (listed := rules_to_export(report.result, MOST_DRAWN)):
        return folded("Tree (as a list)", scrolling(draw(listed, report.say_label)))
    leaves = counted(len(leaf_labels(root_of(tree))), "leaf", "leaves")
    return folded(f"Tree ({leaves})", scrolling(draw(root_of(tree), report.say_label)))


def _assumptions(result: Result, with_claim: bool) -> str:
    """Return what a claim rests on. Among many outputs, each has its full claim elsewhere."""
    workings = result_workings(result)
    settings = workings.origin.settings
    if settings.noise:
        answers = f"Each is wrong with a chance of at most {settings.noise:g}, independently."
    elif settings.flaky:
        answers = "A failure comes only sometimes, and never from a point that passes."
    else:
        answers = "The same point always gives the same label."
    depth = "None was given; any bound in a claim is the largest that was cheap to establish."
    if settings.depth is not None:
        depth = f"At most {settings.depth} was given."
    runs = f"{result.queries:,}"
    if known_count := workings.runs.roles.count("known"):
        runs += f", and {known_count:,} known before"
    facts = {
        "Answers": answers,
        "Depth": depth,
        "Constraints": "<br>".join(map(code, result.require)) or "None.",
        "Features": code(say_names(workings.domain.space.names, _MOST_FEATURES_NAMED)),
        "Runs": runs,
    }
    if with_claim and result.error_rate is not None:
        facts["Random checks"] = (
            f"By these alone, at most {result.error_rate:.1%} of the points are wrong "
            f"({100 * (result.confidence or 0):g}% confidence)."
        )
    return folded("What was assumed", markup.fact_table(facts))


def _runs(result_by_title: Mapping[str, Result], with_roles: bool = True) -> str:
    """Return the table of the runs, with a column of labels for each of these results."""
    all_runs = [result_workings(result).runs for result in result_by_title.values()]
    space = result_workings(next(iter(result_by_title.values()))).domain.space
    rows, _, roles, _ = all_runs[0]
    room = max(_FEWEST_RUNS_SHOWN, _MOST_RUN_CELLS // (len(space) + len(all_runs)))
    is_wide = len(space) > _MOST_FEATURE_COLUMNS

    def in_column_order(point_cells: list[str], label_cells: list[str]) -> list[str]:
        """Put the shorter part first, so that both can be seen without scrolling."""
        if len(label_cells) == 1:
            return [*label_cells, *point_cells]
        return [*point_cells, *label_cells]

    table_rows = []
    for index, row in enumerate(rows[:room]):
        labels = [shorten(say_value(runs.labels[index]), _LONGEST_CELL) for runs in all_runs]
        cells = in_column_order(_point_cells(space.decode(row), is_wide), labels)
        role = [roles[index]] if with_roles else []
        table_rows.append([str(index + 1), *role, *map(markup.escaped, cells)])
    label_titles = [shorten(title, _LONGEST_CELL) for title in result_by_title]
    point_titles = ["point"] if is_wide else list(space.names)
    role_title = ["why"] if with_roles else []
    titles = ["run", *role_title, *in_column_order(point_titles, label_titles)]
    content = scrolling(markup.table("runs", titles, table_rows))
    if room < len(rows):
        content = paragraph(f"These are the first {room:,}; export the CSV for all.") + content
    return folded(f"Runs ({len(rows):,})", content)


def _point_cells(point: Point, is_wide: bool) -> list[str]:
    """Return a cell for each feature, or one cell with all that is on if there are many."""
    if is_wide:
        settings = (
            _say_setting(name, value) for name, value in point.items() if value is not False
        )
        return [" ".join(settings)]
    return list(map(_value_cell, point.values()))


def _value_cell(value: Value) -> str:
    if isinstance(value, bool):
        return "on" if value else ""
    return say_value(value)
