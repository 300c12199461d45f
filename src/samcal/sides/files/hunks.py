"""Compare two texts by statements, so that every mixture keeps its brackets and blocks balanced.

Paired blocks are compared body by body, and their frames change together. What is left are *edits*
that add, remove, replace or move one whole statement. When two files are all that is compared, each
edit is a change, named by its text. In a folder, the edits that `git diff` shows together are the
parts of one *hunk*, as far as they lie in one function, and the names are line numbers.
"""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from samcal.sides import lists
from samcal.sides.changes import (
    BAD,
    GOOD,
    MOVED,
    Change,
    Choice,
    Inside,
    Item,
    Lines,
    Listing,
    Piece,
    frame_of,
    numbered,
    shortened,
)
from samcal.sides.entries import Values, opening_words
from samcal.sides.files import packages
from samcal.sides.files.statements import (
    ARCHIVE,
    Body,
    Language,
    LogicalLines,
    Statement,
    is_remark,
    is_setting_or_remark,
    language_of,
    plain_statements,
    subject,
)

_MOST_LINES_BETWEEN_EDITS = 6  # of one hunk, which is twice the context that git shows
_LINES_THAT_OUTWEIGH_A_NAME = 20  # as when a class takes over the body of another
_PYTHON_KEYWORD = re.compile(r"(?:async\s+)?(\w*)")
_PHYSICAL_LINE = re.compile(r"[^\n]*\n")
# A line of a list in brackets has its own comma, and closes what it opens. Python lets no item
# follow one such as `**options`.
_ITEM_LINE = re.compile(r"(?!\s*\*\*)[^\n]*,[ \t]*(?:#[^\n]*)?\r?\n|\s*(?:#[^\n]*\n)?")


def compare_text(
    file_name: str, good: str, bad: str, *, by_hunks: bool, lossless: bool
) -> TextComparison:
    """Compare two texts. Unless `lossless`, comments among nothing but settings are layout."""
    language = language_of(file_name, good, bad)
    old, new = plain_statements(good), plain_statements(bad)
    comparison = TextComparison(language, by_hunks, (old, new))
    if language is Language.OTHER and all(is_setting_or_remark(each.text) for each in old + new):
        # Lines of one word each pass for settings, but may be any content.
        comparison.by_hunks = by_hunks and not re.search("=|://", good + bad)
        comparison.remarks_are_layout = not lossless
    else:
        good_lines, bad_lines = LogicalLines(good, language), LogicalLines(bad, language)
        # A missing brace may be the very fault, and would put all that follows in another block.
        if good_lines.stray_brackets == bad_lines.stray_brackets:
            old, new = good_lines.statements(), bad_lines.statements()
    comparison.body(old, new, ())
    return comparison


# The blocks around a statement, outermost first, as the bad text has them.
_Scope: TypeAlias = tuple[Statement, ...]


@dataclass
class TextComparison:
    """Goes through two texts from top to bottom, and collects their pieces and edits."""

    language: Language
    by_hunks: bool
    lines: tuple[list[Statement], list[Statement]]  # of each text, whatever their blocks
    remarks_are_layout: bool = False
    # Of the mixtures that are laid out like each end. They differ only in remarks.
    pieces: tuple[list[Piece], list[Piece]] = field(default_factory=lambda: ([], []))
    _next_lines: list[int] = field(default_factory=lambda: [1, 1])
    # The edits, in runs that no unchanged code parts. The last run is still growing.
    _runs: list[list[Change]] = field(default_factory=lambda: [[]])

    def changes(self) -> list[Change]:
        runs = [_without_followers(run) for run in self._runs if run]
        if not self.by_hunks:
            return [edit for run in runs for edit in run]
        hunks: list[list[Change]] = []
        moves: list[list[Change]] = []
        for run in runs:
            for edit in run:
                edit.name = edit.subject = _name_of(_lines_of(edit))
            moves += [[edit] for edit in run if edit.is_a_move]
            if not (run := [edit for edit in run if not edit.is_a_move]):
                continue
            if hunks and _are_one_hunk(_lines_of(hunks[-1][-1]), _lines_of(run[0])):
                hunks[-1] += run
            else:
                hunks.append(run)
        return sorted(map(_hunk_of, hunks + moves), key=lambda hunk: _lines_of(hunk).bad.start)

    def body(self, good: Sequence[Statement], bad: Sequence[Statement], scope: _Scope) -> None:
        """Go through two lists of statements."""
        moves: dict[tuple[int | None, int | None], Change] = {}
        for i, j, only_at in self._merged(good, bad):
            old, new = None if i is None else good[i], None if j is None else bad[j]
            before, after = old.text if old else None, new.text if new else None
            here = None if only_at == BAD else before, None if only_at == GOOD else after
            if before and before == after and only_at is None:
                self._keep(before)
            elif self.remarks_are_layout and all(map(is_remark, filter(None, (before, after)))):
                self._add(*here)
            elif only_at is not None:
                if (i, j) not in moves:
                    moves[i, j] = self._edit(old, new, scope)
                self._choose(moves[i, j], *here)
            elif old and new and (body_count := self._shared_bodies(old, new)):
                self._block(old, new, body_count, scope)
            elif not (before and after and self._went_by_items(before, after, scope)):
                choose = self._choose if self.language is Language.OTHER else self._choose_lines
                choose(self._edit(old, new, scope), before, after)

    def _merged(self, good: Sequence[Statement], bad: Sequence[Statement]) -> list[lists.Slot]:
        anywhere: list[lists.Pairer[Statement]] = [
            lists.by_traits(_lines_with_words, _LINES_THAT_OUTWEIGH_A_NAME),
            lists.by_key(_identity),
            lists.by_key(
                lambda each: None if each.bodies else lists.without_versions(each.heading)
            ),
        ]
        nearby: list[lists.Pairer[Statement]] = [
            lists.by_traits(_lines_with_words),
            lists.by_key(_identity, in_doubt=True),
            lists.by_key(functools.partial(_opening, word_count=2), in_doubt=True),
            lists.in_step(functools.partial(_opening, word_count=1)),
            lists.by_key(functools.partial(_opening, word_count=1)),
            lists.by_key(lambda each: each.text if each.is_blank else None, in_doubt=True),
        ]
        if self.by_hunks:  # A statement in the place of another is undone together with it.
            nearby.insert(-1, lists.by_key(_kind_in_place, in_doubt=True))
        # Blank lines are all alike, so pairing them early would part other statements.
        slots = lists.merge(good, bad, lambda s: s if s.is_blank else s.text, anywhere, nearby)
        if self.language is not Language.PYTHON:
            return slots
        # No mixture may leave a body without code, so some statement must be in all of them.
        olds, news = ({i for i, s in enumerate(end) if s.first_line.is_code} for end in (good, bad))
        if olds and news and not any(i in olds and j in news for i, j, _ in slots):
            first_code = good[min(olds)], bad[min(news)]
            return lists.merge(good, bad, lambda s: s in first_code or s, (), nearby)
        return slots

    def _shared_bodies(self, old: Statement, new: Statement) -> int:
        """Return how many bodies of two paired blocks can be mixed, counting from the first."""
        if self.language is not Language.PYTHON:
            return min(len(old.bodies), len(new.bodies))
        if len({_PYTHON_KEYWORD.findall(block.heading)[0] for block in (old, new)}) > 1:
            return 0
        count = 0
        for old_body, new_body in zip(old.bodies, new.bodies, strict=False):
            if _indent_of(old_body) != _indent_of(new_body):
                break
            count += 1
        return count

    def _block(self, old: Statement, new: Statement, body_count: int, scope: _Scope) -> None:
        """Go through two paired blocks. One edit changes all the frames that differ."""
        frames = list(zip(old.frames(body_count), new.frames(body_count), strict=True))
        differing = [(before, after) for before, after in frames if before != after]
        inside = (*scope, new)
        edit = None
        for index, (before, after) in enumerate(frames):
            if before == after:
                self._keep(before)
            elif len(differing) > 1 or not self._went_by_items(before, after, inside):
                if edit is None:
                    removed, added = (
                        "".join(texts).removesuffix("\n") for texts in zip(*differing, strict=True)
                    )
                    name = _text_name(added.lstrip().partition("\n")[0] or new.heading)
                    edit = Change(name + self._where(scope, old, new), removed, added)
                    self._record(edit, inside)
                self._choose_lines(edit, before, after)
            if index < body_count:
                self.body(old.bodies[index].statements, new.bodies[index].statements, inside)

    def _went_by_items(self, before: str, after: str, scope: _Scope) -> bool:
        """Go through two statements line by line, if only items of a list in brackets differ."""
        old, new = _PHYSICAL_LINE.findall(before), _PHYSICAL_LINE.findall(after)
        changed = set(old) ^ set(new)
        if min(len(old), len(new)) < 2 or not any("," in line for line in changed):
            return False
        if not all(_ITEM_LINE.fullmatch(line) and _is_balanced(line) for line in changed):
            return False
        self.body(plain_statements(before), plain_statements(after), scope)
        return True

    def _edit(self, old: Statement | None, new: Statement | None, scope: _Scope) -> Change:
        """Record the edit that turns one statement into another, either of which may be missing."""
        statement = new or old
        assert statement is not None
        good, bad = (
            old.text.removesuffix("\n") if old else None,
            new.text.removesuffix("\n") if new else None,
        )
        edit = Change("", good, bad, is_a_move=good == bad)
        archives = [ARCHIVE.fullmatch(text or "") for text in (good, bad)]
        if (archive := archives[BAD] or archives[GOOD]) and not self.by_hunks and good != bad:
            edit = packages.locked(
                archive["name"], *(a["version"] if a else None for a in archives)
            )
        elif not self.by_hunks:
            edit.subject = _statement_name(statement) + self._where(scope, old, new)
            edit.name = edit.subject + MOVED * edit.is_a_move
        if old and new and self.language is not Language.PYTHON:
            has_words = self.language is Language.OTHER and not (old.bodies or new.bodies)
            edit.opener = functools.partial(
                _inside_statement, old.text, new.text, edit.name, has_words
            )
        elif new and not old and new.bodies:
            edit.opener = functools.partial(_inside_new_block, edit, new, scope)
        elif new and not old and self.language is Language.OTHER and "\\\n" in new.text:
            edit.opener = functools.partial(_inside_new_statement, edit, new.text)
        return self._record(edit, scope, statement)

    def _where(self, scope: _Scope, *statements: Statement | None) -> str:
        """Return the words that tell a statement from its like in other blocks, if it has any."""
        if self.by_hunks or not scope:
            return ""
        counts = self._line_counts
        if all(
            counts[each.heading] < 2 and counts[each.identity] < 2 for each in statements if each
        ):
            return ""
        block = scope[-1]
        where = f" in {shortened(block.heading.rstrip('{ '))}"
        if counts[block.heading] < 2:
            return where
        inner = (
            each for body in block.bodies for each in body.statements if each.first_line.is_code
        )
        mark = next((each.heading for each in inner if counts[each.heading] == 1), None)
        if mark is None:
            return where + self._where(scope[:-1], block)
        return f"{where} with {shortened(mark.rstrip('{; '))}"

    @functools.cached_property
    def _line_counts(self) -> Counter[str]:
        """Count each line, and what it sets, in the text that has it most often."""
        good, bad = (Counter(k for s in end for k in {s.heading, s.identity}) for end in self.lines)
        return good | bad

    def _record(self, edit: Change, scope: _Scope, statement: Statement | None = None) -> Change:
        edit.enclosing = _names_of(scope)
        edit.records = () if self.by_hunks else tuple(str(block.span.start) for block in scope)
        function = _function_of((*scope, statement) if statement else scope)
        good, bad = (range(line, line) for line in self._next_lines)
        edit.lines = Lines(good, bad, function)
        self._runs[-1].append(edit)
        return edit

    def _keep(self, text: str) -> None:
        self._add(text, text)
        if self._runs[-1] and text.strip():
            self._runs.append([])

    def _choose(self, edit: Change, before: str | None, after: str | None) -> None:
        """Add a place of an edit, and widen its lines to hold that."""
        starts = list(self._next_lines)
        self._add(before, after, Choice(edit, before, after))
        *spans, function = _lines_of(edit)
        good, bad = (
            span if start == stop else range(span.start if span else start, stop)
            for span, start, stop in zip(spans, starts, self._next_lines, strict=True)
        )
        edit.lines = Lines(good, bad, function)

    def _choose_lines(self, edit: Change, before: str | None, after: str | None) -> None:
        """Add the lines in which two texts differ as places of an edit, and the rest as text."""
        old, new = _PHYSICAL_LINE.findall(before or ""), _PHYSICAL_LINE.findall(after or "")
        if len(old) < 2 or len(new) < 2:
            self._choose(edit, before, after)
            return
        for olds, news in lists.gaps(lists.matches(old, new), len(old), len(new)):
            if olds or news:
                self._choose(edit, "".join(old[i] for i in olds), "".join(new[j] for j in news))
            for shared in old[olds.stop : olds.stop + 1]:
                self._add(shared, shared)

    def _add(self, good: str | None, bad: str | None, choice: Choice | None = None) -> None:
        for end, text in enumerate((good, bad)):
            self.pieces[end].append(choice or text)
            self._next_lines[end] += text.count("\n") if text else 0


def _function_of(scope: _Scope) -> str:
    names = [block.function for block in scope if block.function]
    # After a stray bracket, an outer block may have ended unseen.
    return names[-1] if names and scope[0].source.stray_brackets else ".".join(names)


def _names_of(scope: _Scope) -> str:
    return " ".join(
        block.function or ("" if block.source.language is Language.PYTHON else block.heading)
        for block in scope
    )


def _lines_with_words(statement: Statement) -> list[str]:
    lines = statement.source.lines[statement.span.start : statement.span.stop]
    return [line.text for line in lines if statement.bodies and any(map(str.isalnum, line.text))]


def _identity(statement: Statement) -> str | None:
    return None if statement.is_blank else statement.identity


def _opening(statement: Statement, word_count: int) -> Hashable:
    """Return how a statement starts, by which `listen 80` is known to be `listen 8080`."""
    if statement.is_blank:
        return None
    if statement.bodies and not statement.is_control_flow:
        # Two blocks that share no line are two things, unless they are one function. But a loop
        # in the place of another was rewritten, and its removal alone is nobody's edit.
        return statement.function or statement
    # Code needs no blank after a word.
    word = r"[^\s=]+" if statement.source.language is Language.OTHER else r"\w+"
    return *re.findall(word, statement.heading)[:word_count], subject(statement.heading)


def _kind_in_place(statement: Statement) -> Hashable:
    """Return what statements must share to be paired by place. A new block keeps its own parts."""
    is_a_block = statement.bodies and (statement.function or statement.is_control_flow)
    return None if is_a_block or statement.is_blank else statement.first_line.is_code


def _indent_of(body: Body) -> str:
    """Return the very blanks that indent a body's code, since Python tells tabs from spaces."""
    code = next(each.first_line.text for each in body.statements if each.first_line.is_code)
    return code[: len(code) - len(code.lstrip())]


def _is_balanced(line: str) -> bool:
    has_whole_strings = line.count('"""') % 2 == 0 and line.count("'''") % 2 == 0
    return has_whole_strings and sum(map(line.count, "([{")) == sum(map(line.count, ")]}"))


def _inside_statement(old: str, new: str, name: str, has_words: bool) -> Inside:
    """Return the package that a statement sets, or else its words. Code has none worth a run."""
    is_short = has_words or max(old.count("\n"), new.count("\n")) == 1
    package = packages.package_in(old, new, name) if is_short else None
    if not has_words or (package and not package.is_plain_value):
        return Inside(package=package)
    return Values(old, new, is_a_statement=True).inside()._replace(package=package)


def _inside_new_statement(edit: Change, text: str) -> Inside:
    """Return the words on the continued lines of an added statement, whose frame is its first."""
    first_line = text.partition("\\\n")[0].rstrip(" \t&;")
    inside = Values(f"{first_line}\n", text, is_a_statement=True).inside()
    return inside._replace(parts=[frame_of(edit), *inside.parts]) if inside.parts else inside


def _inside_new_block(edit: Change, block: Statement, outer: _Scope) -> Inside:
    """Return the statements of an added block, after a part that is the block left empty."""
    scope = (*outer, block)
    frames = block.frames(len(block.bodies))
    parts: list[Change] = []
    pieces: list[Piece] = [frames[0]]
    for body, frame in zip(block.bodies, frames[1:], strict=True):
        code = []
        for statement in body.statements:
            if not statement.first_line.is_code:
                pieces.append(statement.text)
                continue
            start = statement.first_line.number
            span = range(start, start + statement.text.count("\n"))
            lines = Lines(_lines_of(edit).good, span, _function_of((*scope, statement)))
            part = Change(
                _name_of(lines),
                None,
                statement.text.removesuffix("\n"),
                None,
                _names_of(scope),
                (),
                lines,
            )
            part.opener = functools.partial(_inside_new_block, part, statement, scope)
            code.append(part)
            pieces.append(Choice(part, None, statement.text))
        if block.source.language is Language.PYTHON:  # which has no empty block
            any_code = [Item("", Choice(part, None, "", partly=[""])) for part in code]
            pieces.append(Listing("", any_code, "", f"{_indent_of(body)}pass\n"))
        parts += code
        pieces.append(frame)
    return Inside([frame_of(edit), *parts], pieces) if parts else Inside()


def _without_followers(run: list[Change]) -> list[Change]:
    """Return the edits that are worth a run, and tie each blank line or comma to a neighbour."""

    def is_slight(edit: Change) -> bool:
        good, bad = (edit.good or "").strip(), (edit.bad or "").strip()
        return not (good or bad) or (good != bad and good.rstrip(",") == bad.rstrip(","))

    leaders = [edit for edit in run if not is_slight(edit)] or run[:1]
    leader = leaders[0]
    for edit in run:
        if not is_slight(edit):
            leader = edit
        elif edit is not leader:
            leader.followers = [*leader.followers, edit]
    return leaders


def _lines_of(edit: Change) -> Lines:
    assert edit.lines is not None
    return edit.lines


def _are_one_hunk(earlier: Lines, later: Lines) -> bool:
    is_near = later.bad.start - earlier.bad.stop <= _MOST_LINES_BETWEEN_EDITS
    return is_near and bool(later.function) and later.function == earlier.function


def _hunk_of(edits: list[Change]) -> Change:
    if len(edits) == 1:
        return edits[0]
    goods, bads, functions = zip(*map(_lines_of, edits), strict=True)
    function = functions[0] if len(set(functions)) == 1 else ""
    lines = Lines(_around(goods), _around(bads), function)
    good = "\n".join(edit.good for edit in edits if edit.good is not None) if lines.good else None
    bad = "\n".join(edit.bad for edit in edits if edit.bad is not None) if lines.bad else None
    inside = Inside(numbered(edits))
    return Change(
        _name_of(lines), good, bad, enclosing=edits[0].enclosing, lines=lines, opened=inside
    )


def _around(spans: Sequence[range]) -> range:
    filled = [span for span in spans if span] or spans[:1]
    return range(min(span.start for span in filled), max(span.stop for span in filled))


def _statement_name(statement: Statement) -> str:
    """Name a statement by what it sets, or else by its text. A block's body is left out."""
    if not statement.bodies:
        return _text_name(statement.text)
    closing = statement.frames(len(statement.bodies))[-1]
    return subject(statement.heading) or shortened(f"{statement.heading} ... {closing}")


def _text_name(text: str) -> str:
    name = opening_words(text) if "\\\n" in text else shortened(text)
    return subject(text) or name or "(blank line)"


def _name_of(lines: Lines) -> str:
    """Name an edit by its lines in the bad text, or in the good text if it only removes some."""
    span, prefix = (lines.bad, "") if lines.bad else (lines.good, "old ")
    return f"{prefix}lines {span[0]}-{span[-1]}" if len(span) > 1 else f"{prefix}line {span.start}"
