"""This module writes a result as one self-contained page.

Its first screen says what was studied and what was established. The rules follow, and all else is
folded away.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from samcal.report import markup
from samcal.report.chart import uncertainty
from samcal.report.markup import (
    code,
    element,
    escaped,
    folded,
    heading,
    paragraph,
    quiet,
    scrolling,
    text,
)
from samcal.report.rules import (
    LEAST_SHARE,
    AlikeOutputs,
    RuleFinding,
    RuleReport,
    alike_outputs,
    as_typed,
    theory_to_export,
    unused_features,
)
from samcal.report.text import (
    LONGEST_LABEL,
    headings,
    otherwise_tally,
    say_otherwise,
    say_point,
    shared_notes,
    summary_of,
    warnings,
)
from samcal.search.results import ManyResult, Result, is_guess, result_workings
from samcal.space.theories import labels_in_order
from samcal.space.tree import MOST_DRAWN, draw, root_of, rules_if_larger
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
_FEWEST_PAIRS = 3  # in a grid; fewer are read more quickly in the table
_MOST_OPTIONS = 40  # A wider grid does not fit a screen.
_LONGEST_OPTION = 24  # characters; the tooltip has the rest
_LONGEST_LABEL_IN_A_CAPTION = 60


def as_html(learned: Result | ManyResult) -> str:
    """Return the page of a result."""
    return markup.document(f"samcal report: {learned.claim}", "\n".join(_parts(learned)))


def _parts(learned: Result | ManyResult) -> Iterator[str]:
    groups = alike_outputs(learned)
    if not groups:
        yield markup.header(["samcal report"], None, learned.claim, summary_of(learned))
        return
    names, first = groups[0]
    workings = result_workings(first)
    is_table = first.reason == "past runs"  # Nothing was searched, so nothing was assumed.
    facts = [counted(len(workings.domain.space), "feature"), counted(len(first.runs), "run")]
    program = workings.origin.box.title or ("A table of past runs" if is_table else None)
    yield markup.header(["samcal report", *facts], program, learned.claim, summary_of(learned))
    notes = shared_notes(learned)
    if is_table:
        yield from _answer(RuleReport(first), _CURVE_CUBES)
        if notes:
            yield heading("Notes")
    yield from (paragraph(note, "note") for note in notes)
    if names:
        yield heading("Rules for each output")
        # Outputs that never varied say least, so they come last.
        for group in sorted(groups, key=lambda group: group.result.tree.depth == 0):
            yield _folded_outputs(group, notes, len(groups))
    elif first.runs and not is_table:
        yield from _answer(RuleReport(first), _CURVE_CUBES)
    if not is_table:
        yield _assumptions(first, with_claim=not names)
    yield _runs({say_names(names, 1) or "label": result for names, result in groups}, not is_table)


def _folded_outputs(group: AlikeOutputs, said_notes: list[str], group_count: int) -> str:
    """Return the claim and the answer of some outputs, folded under their gist."""
    names, result = group
    report = RuleReport(result)
    notes = [note for note in result.notes if note not in said_notes]
    parts = [paragraph(result.summary), *(paragraph(note, "note") for note in notes)]
    if len(names) > _NAMES_IN_A_GIST:
        parts.insert(0, element("p", code(say_names(names, len(names)))))
    if result.runs:
        parts += _answer(report, _CURVE_CUBES // group_count)
    return folded(_gist(group, report), "".join(parts), is_open=group_count == 1)


def _gist(group: AlikeOutputs, report: RuleReport) -> str:
    """Return what is seen of some outputs while they are folded: their claim and first rules."""
    shown, tail = report.split(_RULES_IN_A_GIST)
    lines = headings(report) + [shorten(str(finding.rule), _LONGEST_LINE) for finding in shown]
    if tail:
        lines.append(report.say_tail(shown, tail))
    lines.append(say_otherwise(report))
    names = code(shorten(say_names(group.names, _NAMES_IN_A_GIST), _LONGEST_LINE))
    gist = element("div", "<br>".join(map(code, lines)), "gist")
    return f"{markup.badge(group.result.claim)} <strong>{names}</strong>{gist}"


def _answer(report: RuleReport, curve_cubes: int) -> Iterator[str]:
    """Yield the findings in short, the grid, the rules, and the folded pictures."""
    in_short = heading("In short") + _in_short(report)
    if grid := _pair_grid(report):
        yield element("div", element("div", in_short) + element("div", grid), "side-by-side")
    else:
        yield in_short

    yield heading("Rules")
    yield from map(paragraph, headings(report))
    shown, tail = report.split()
    rows = [_rule_row(finding, report) for finding in shown]
    if tail:
        rows.append(["", "", text(f"{report.say_tail(shown, tail)}, folded below"), "", ""])
    yield _rule_table([*rows, _otherwise_row(report)], report)
    if report.causes and _has_shares(report):
        caption = "A share is of all the points that are allowed."
        if report.in_order or report.result.require:
            caption += " It is estimated from a sample."
        yield paragraph(caption, "quiet wide-only")
    if tail:
        rows = [_rule_row(finding, report) for finding in tail]
        yield folded(counted(len(rows), "more rule"), _rule_table(rows, report))

    yield _tree(report)
    if not report.is_of_past_runs:
        yield folded("Uncertainty", uncertainty(report.result, curve_cubes))


def _rule_table(rows: list[list[str]], report: RuleReport) -> str:
    share = "Share" if _has_shares(report) else ""
    evidence = "In the table" if report.is_of_past_runs else "A run that shows it"
    return markup.table("rules", ("", "Label", "When", share, evidence), rows)


def _has_shares(report: RuleReport) -> bool:
    """Check that shares of the points can be given, and would not be taken for those of rows."""
    return not report.is_of_past_runs and not report.data and report.explanation.measurable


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


def _rule_row(finding: RuleFinding, report: RuleReport) -> list[str]:
    share = ""
    if _has_shares(report):
        share = say_share(max(report.explanation.share(finding.cause), LEAST_SHARE))
    return [
        f"{finding.number}." if finding.number else "",
        _label(finding.rule.label, report),
        code(" and ".join(report.conditions(finding.cause, as_typed)) or "always", "condition"),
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
        number = list(map(label_key, report.labels)).index(label_key(label))
        css_class = f"label class-{number % _CLASS_COLOURS}"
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
    theory = root_of(report.result.tree)
    size = counted(len(labels_in_order(theory)), "leaf", "leaves")
    if rules_if_larger(report.result.tree, MOST_DRAWN):
        theory, size = theory_to_export(report.result), "as a list"
    return folded(f"Tree ({size})", scrolling(draw(theory, report.say_label)))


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


def _runs(result_by_title: Mapping[str, Result], with_roles: bool) -> str:
    """Return the table of the runs, with a column of labels for each of these results."""
    all_runs = [result_workings(result).runs for result in result_by_title.values()]
    space = result_workings(next(iter(result_by_title.values()))).domain.space
    rows, _, roles, _ = all_runs[0]
    room = max(_FEWEST_RUNS_SHOWN, _MOST_RUN_CELLS // (len(space) + len(all_runs)))
    is_wide = len(space) > _MOST_FEATURE_COLUMNS

    def line(number: str, role: str, point_cells: list[str], labels: Iterable[str]) -> list[str]:
        """Put the shorter part first, so that both can be seen without scrolling."""
        label_cells = [shorten(label, _LONGEST_CELL) for label in labels]
        cells = label_cells + point_cells if len(all_runs) == 1 else point_cells + label_cells
        return [number, role, *cells] if with_roles else [number, *cells]

    titles = line("run", "why", ["point"] if is_wide else list(space.names), result_by_title)
    table_rows = []
    for index, row in enumerate(rows[:room]):
        labels = (say_value(runs.labels[index]) for runs in all_runs)
        cells = line(str(index + 1), roles[index], _point_cells(space.decode(row), is_wide), labels)
        table_rows.append(map(escaped, cells))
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


# The rules that have two culprits, as a grid with a mark for each pair. Options that conflict with
# each other stand side by side, so that a group shows as a block.


def _pair_grid(report: RuleReport) -> str | None:
    """Return the grid of a report's pairs with its caption, or None if it would not help."""
    if report.is_of_model:  # Its rules are no conflicts, and the grid would only repeat some.
        return None
    pairs = [finding for finding in report.causes if _is_failing_pair(finding, report)]
    # For each option, the options that it conflicts with, and the rule for each of them.
    conflicts: dict[str, dict[str, RuleFinding]] = defaultdict(dict)
    for finding in sorted(pairs, key=_has_cure):
        first, second, *_ = report.conditions(finding.cause, as_typed)
        conflicts[first].setdefault(second, finding)
        conflicts[second].setdefault(first, finding)
    if len(pairs) < _FEWEST_PAIRS or len(conflicts) > _MOST_OPTIONS:
        return None

    options = _in_groups(conflicts)
    rows = ["<td></td>" + "".join(_title_cell(option, "col") for option in options)]
    for option in options:
        cells = (_pair_cell(option, other, conflicts[option].get(other)) for other in options)
        rows.append(_title_cell(option, "row") + "".join(cells))
    grid = element("table", "\n".join(f"<tr>{row}</tr>" for row in rows), "pairs")
    return heading("Pairs of options") + element("div", grid, "wide") + _caption(pairs, report)


def _is_failing_pair(finding: RuleFinding, report: RuleReport) -> bool:
    """Check whether a rule gives a failure, and needs exactly two changes to the baseline."""
    limits = finding.cause.region.limits
    baseline = report.explanation.baseline
    change_count = sum(baseline[feature] not in kept for feature, kept in limits.items())
    return change_count == 2 and report.is_failure(finding.rule.label)


def _has_cure(pair: RuleFinding) -> bool:
    """Check whether the rule of a pair also needs some other option to be left alone."""
    return len(pair.cause.region.limits) > 2


def _in_groups(conflicts: Mapping[str, Iterable[str]]) -> list[str]:
    """Order the options so that each is followed by those that it conflicts with."""
    ordered: dict[str, None] = {}
    for start in conflicts:
        waiting = [start]
        for option in waiting:  # The list grows on the way.
            if option not in ordered:
                ordered[option] = None
                waiting += conflicts[option]
    return list(ordered)


def _title_cell(option: str, scope: str) -> str:
    name = escaped(shorten(option, _LONGEST_OPTION))
    return f'<th scope="{scope}" title="{escaped(option)}"><code>{name}</code></th>'


def _pair_cell(option: str, other: str, finding: RuleFinding | None) -> str:
    if option == other:
        return '<td class="same"></td>'
    if finding is None:
        return "<td></td>"
    tooltip = str(finding.rule)
    if finding.printed:
        tooltip += f": {finding.printed}"
    mark = "&#9675;" if _has_cure(finding) else "&times;"
    return f'<td class="failure" title="{escaped(tooltip)}">{finding.number or mark}</td>'


def _caption(pairs: list[RuleFinding], report: RuleReport) -> str:
    """Say what a mark means, and that an empty cell is no promise."""
    labels = {report.say_label(finding.rule.label) for finding in pairs}
    if report.in_order:
        caption = "A number is that of the rule for the pair."
    elif len(labels) == 1:
        verb = "seems to give" if is_guess(report.result) else "gives"
        caption = f"A marked pair {verb} {shorten(labels.pop(), _LONGEST_LABEL_IN_A_CAPTION)}."
    else:
        caption = "A marked pair has a rule below."
    if not report.in_order and any(map(_has_cure, pairs)):
        caption += " At a circle, its rule has further conditions."
    if other_count := len(report.causes) - len(pairs):
        caption += f" The grid leaves out {counted(other_count, 'other rule')}."
    return quiet(caption)
