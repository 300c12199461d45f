"""Compare two texts by statements, so that every mixture keeps its brackets and blocks balanced.

Paired blocks are compared body by body, and their frames change together. What is left are edits
that add, remove, replace or move one whole statement. When two files are all that is compared, each
such edit is a change, named by its text. In a folder, neighbouring edits are the parts of one
*hunk*, and the names are line numbers.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from samcal.sides.files import aligning, packages, value_lists
from samcal.sides.files.splice import (
    MOVED,
    Choice,
    FileEdit,
    Piece,
    Pin,
    Splice,
    concatenation,
    frame_of,
)
from samcal.sides.files.text import pairing, settings
from samcal.sides.files.text.lines import Language, language_of, logical_lines, plain_lines
from samcal.sides.files.text.statements import Body, Statement, one_for_each_line, statements_of
from samcal.sides.secrets import masked_random_words, masked_text

_LONGEST_NAME = 200
_PYTHON_KEYWORD = re.compile(r"(?:async\s+)?(\w*)")


def compare_text(file_name: str, good: str, bad: str, *, by_hunks: bool, lossless: bool) -> Splice:
    """Return the splice of two texts.

    Every mixture ends as the good text does, with or without a line end. Unless `lossless`, the
    comments in a file of nothing but settings are no changes.
    """
    good_text, bad_text = _with_last_line_end(good), _with_last_line_end(bad)
    language = language_of(file_name, good, bad)
    old = one_for_each_line(plain_lines(good_text))
    new = one_for_each_line(plain_lines(bad_text))
    if language is Language.OTHER and all(map(_is_setting_or_remark, old + new)):
        # Lines of one word each pass for settings, but may be any content.
        is_word_list = "=" not in good + bad
        comparison = _StatementComparison(
            language, by_hunks and is_word_list, keeps_remarks=not lossless
        )
        if not lossless:
            new = [line for line in new if not settings.is_remark(line.text)]
    else:
        comparison = _StatementComparison(language, by_hunks)
        good_lines = logical_lines(good_text, language)
        bad_lines = logical_lines(bad_text, language)
        # A missing brace may be the very fault, and would put all that follows in another block.
        if good_lines.stray_brackets == bad_lines.stray_brackets:
            old, new = statements_of(good_lines), statements_of(bad_lines)
    root = comparison.body(old, new, "")
    return Splice(root, comparison.changes, drops_last_line_end=not (good or bad).endswith("\n"))


def _with_last_line_end(text: str) -> str:
    return text + "\n" if text and not text.endswith("\n") else text


def _is_setting_or_remark(line: Statement) -> bool:
    if line.text.rstrip().endswith(("{", "[", "(")):
        return False
    return settings.is_setting(line.text) or settings.is_remark(line.text)


class _StatementEdit(NamedTuple):
    """An edit, and the statement that it is about in each text."""

    edit: FileEdit
    old: Statement | None
    new: Statement | None

    @property
    def statement(self) -> Statement:
        statement = self.new or self.old
        assert statement is not None
        return statement


@dataclass
class _StatementComparison:
    """Builds the pieces of a splice from two trees of statements, and collects its changes."""

    language: Language
    by_hunks: bool
    keeps_remarks: bool = False  # whether the good text's comments stay in every mixture
    changes: list[FileEdit] = field(default_factory=list)

    def body(self, good: Sequence[Statement], bad: Sequence[Statement], enclosing: str) -> Piece:
        """Return the piece for two lists of statements."""
        if self.language is Language.PYTHON and _has_code(good) and _has_code(bad):
            matched = pairing.paired_keeping_code(good, bad)
        else:
            matched = pairing.paired(good, bad)
        steps = aligning.steps(matched, len(good), len(bad))
        destinations = pairing.moves(
            {i: good[i] for i, j in steps if i is not None and j is None},
            {j: bad[j] for i, j in steps if j is not None and i is None},
        )
        moves: dict[Statement | None, _StatementEdit] = {}
        for origin, destination in destinations.items():
            moved = good[origin], bad[destination]
            moves |= dict.fromkeys(moved, self._edit(*moved, enclosing))
        listed_moves: set[FileEdit] = set()

        pieces: list[Piece] = []
        neighbours: list[_StatementEdit] = []
        for i, j in steps:
            old = None if i is None else good[i]
            new = None if j is None else bad[j]
            if old and self._stays(old, new):
                pieces.append(old.text)
                if not old.is_blank:
                    self._close_hunk(neighbours)
            elif old and new and (body_count := self._shared_bodies(old, new)):
                self._close_hunk(neighbours)
                pieces.append(self._block(old, new, body_count, enclosing))
            elif move := moves.get(old or new):
                pieces.append(Choice(move.edit, _text_of(old), _text_of(new)))
                if move.edit not in listed_moves:
                    listed_moves.add(move.edit)
                    neighbours.append(move)
            else:
                pieces.append(self._piece(self._edit(old, new, enclosing), neighbours))
        self._close_hunk(neighbours)
        return concatenation(pieces)

    def _stays(self, old: Statement, new: Statement | None) -> bool:
        if new is not None:
            return old.text == new.text
        return self.keeps_remarks and settings.is_remark(old.text)

    def _shared_bodies(self, old: Statement, new: Statement) -> int:
        """Return how many bodies of two paired blocks can be mixed, counting from the first."""
        if self.language is not Language.PYTHON:
            return min(len(old.bodies), len(new.bodies))
        if _python_keyword(old) != _python_keyword(new):
            return 0
        count = 0
        for old_body, new_body in zip(old.bodies, new.bodies, strict=False):
            if _indent_of(old_body) != _indent_of(new_body):
                break
            count += 1
        return count

    def _block(self, old: Statement, new: Statement, body_count: int, enclosing: str) -> Piece:
        """Return the piece for two paired blocks. One edit changes all the frames that differ."""
        frames = list(zip(old.frames(body_count), new.frames(body_count), strict=True))
        differing = [(before, after) for before, after in frames if before != after]
        inside = f"{enclosing} {old.block_name} {new.block_name}"
        removed = _shown("".join(before for before, _ in differing))
        added = _shown("".join(after for _, after in differing))
        edit = FileEdit(_lines_name(_line_count(frames[0][1]), new), removed, added, inside)
        if differing:
            if not self.by_hunks:
                edit.name = _text_name(added.lstrip().partition("\n")[0] or new.heading)
            self.changes.append(edit)
        pieces: list[Piece] = []
        for index, (before, after) in enumerate(frames):
            if before == after:
                pieces.append(before)
            else:
                choice = Choice(edit, before, after)
                if len(differing) == 1 and index == 0:
                    value_lists.split_lines(choice, old.first_line.number, new.first_line.number)
                pieces.append(choice)
            if index < body_count:
                old_body, new_body = old.bodies[index], new.bodies[index]
                pieces.append(self.body(old_body.statements, new_body.statements, inside))
        return concatenation(pieces)

    def _edit(self, old: Statement | None, new: Statement | None, enclosing: str) -> _StatementEdit:
        """Return the edit that turns one statement into another, either of which may be missing."""
        edit = FileEdit("", _shown_text_of(old), _shown_text_of(new), enclosing)
        result = _StatementEdit(edit, old, new)
        edit.is_a_move = edit.good == edit.bad
        if self.by_hunks:
            edit.name = _hunk_name([result])
        else:
            edit.name = _statement_name(result.statement)
            if edit.is_a_move:
                edit.name += MOVED
        if old and new and self.language is not Language.PYTHON:
            packages.mark_text(edit, old.text, new.text, Pin("", ""))
        return result

    def _piece(self, change: _StatementEdit, neighbours: list[_StatementEdit]) -> Piece:
        """Return the piece for an edit in one place. Give it its parts, and add it to its hunk."""
        edit, old, new = change
        choice = Choice(edit, _text_of(old), _text_of(new))
        if old and new and (edit.package is None or edit.package.is_plain_value):
            if _line_count(new.text) > 1:
                value_lists.split_lines(choice, old.first_line.number, new.first_line.number)
                if choice.partly and not self.by_hunks:
                    self._close_hunk(neighbours)
                    self._record_by_text(edit.parts)
                    return choice.partly
            elif not self.by_hunks and self.language is Language.OTHER:
                value_lists.split_setting(choice)
        elif new and not old and self.language is not Language.PYTHON:
            # Python has no empty block, so there a new block is added whole.
            _split_new_block(choice, new)
        neighbours.append(change)
        return choice

    def _record_by_text(self, items: list[FileEdit]) -> None:
        """Record the lines of a list in brackets as changes, as any other lines would be."""
        for item in items:
            item.name = _text_name(item.bad or item.good or "")
        self.changes += items

    def _close_hunk(self, neighbours: list[_StatementEdit]) -> None:
        """Record the edits since the last unchanged statement as changes, and empty their list."""
        leaders = _without_followers(neighbours)
        if self.by_hunks and len(leaders) > 1:
            removed = [each.edit.good for each in neighbours if each.edit.good is not None]
            added = [each.edit.bad for each in neighbours if each.edit.bad is not None]
            hunk = FileEdit(
                _hunk_name(neighbours),
                "\n".join(removed) if removed else None,
                "\n".join(added) if added else None,
                leaders[0].enclosing,
                parts=leaders,
            )
            self.changes.append(hunk)
        else:
            self.changes += leaders
        neighbours.clear()


def _without_followers(neighbours: list[_StatementEdit]) -> list[FileEdit]:
    """Return the edits that are worth a run of their own, and tie each of the others to one."""
    leaders: list[_StatementEdit] = []
    for current in neighbours:
        if leaders and _follows(current, leaders[-1]):
            leaders[-1].edit.followers.append(current.edit)
            continue
        while leaders and _follows(leaders[-1], current):
            current.edit.followers.append(leaders.pop().edit)
        leaders.append(current)
    return [leader.edit for leader in leaders]


def _follows(one: _StatementEdit, neighbour: _StatementEdit) -> bool:
    """Tell whether an edit is only the blank line or the comma that its neighbour brings."""
    if one.old and one.new:
        return one.old.text != one.new.text and _without_comma(one.old) == _without_comma(one.new)
    return one.statement.is_blank and bool(neighbour.statement.bodies)


def _without_comma(statement: Statement) -> str | None:
    return statement.text.removesuffix(",\n").removesuffix("\n")


def _split_new_block(choice: Choice, block: Statement) -> None:
    """Give an added block its statements as parts, after a part that is the block left empty."""
    edit = choice.edit
    frames = block.frames(len(block.bodies))
    inside = f"{edit.enclosing} {block.block_name}"
    parts = []
    pieces: list[Piece] = [frames[0]]
    for body, frame in zip(block.bodies, frames[1:], strict=True):
        for statement in body.statements:
            if not statement.first_line.is_code:
                pieces.append(statement.text)
                continue
            name = _lines_name(_line_count(statement.text), statement)
            parts.append(FileEdit(name, None, _shown(statement.text), inside))
            inner = Choice(parts[-1], None, statement.text)
            _split_new_block(inner, statement)
            pieces.append(inner)
        pieces.append(frame)
    if parts:
        edit.parts = [frame_of(edit, _shown("".join(frames))), *parts]
        choice.partly = concatenation(pieces)


def _has_code(statements: Sequence[Statement]) -> bool:
    return any(statement.first_line.is_code for statement in statements)


def _python_keyword(block: Statement) -> list[str]:
    return _PYTHON_KEYWORD.findall(block.heading)[:1]


def _indent_of(body: Body) -> str:
    """Return the very blanks that indent a body's code, since Python tells tabs from spaces."""
    code = next(each.first_line.text for each in body.statements if each.first_line.is_code)
    return code[: len(code) - len(code.lstrip())]


def _shown(text: str) -> str:
    return text.removesuffix("\n")


def _text_of(statement: Statement | None) -> str | None:
    return statement.text if statement else None


def _shown_text_of(statement: Statement | None) -> str | None:
    return _shown(statement.text) if statement else None


def _line_count(text: str) -> int:
    return text.count("\n")


def _statement_name(statement: Statement) -> str:
    """Name a statement by what it sets, or else by its text. A block's body is left out."""
    if not statement.bodies:
        return _text_name(statement.text)
    closing = statement.frames(len(statement.bodies))[-1].strip()
    return settings.subject(statement.heading) or _text_name(f"{statement.heading} ... {closing}")


def _text_name(text: str) -> str:
    if subject := settings.subject(text):
        return subject
    # Masking comes first, because a secret is known by the layout and the words around it.
    name = " ".join(masked_random_words(masked_text(text)).split())
    if len(name) > _LONGEST_NAME:
        return f"{name[:_LONGEST_NAME]}..."
    return name or "(blank line)"


def _lines_name(line_count: int, first: Statement) -> str:
    start = first.first_line.number
    if line_count <= 1:
        return f"line {start}"
    return f"lines {start}-{start + line_count - 1}"


def _hunk_name(edits: Sequence[_StatementEdit]) -> str:
    """Name edits by their lines in the bad text, or in the good text if they only remove lines."""
    statements = [each.new for each in edits if each.new]
    prefix = ""
    if not statements:
        statements = [each.old for each in edits if each.old]
        prefix = "old "
    first = min(statements, key=lambda statement: statement.span.start)
    last = max(statements, key=lambda statement: statement.span.start)
    line_count = last.first_line.number + _line_count(last.text) - first.first_line.number
    return prefix + _lines_name(line_count, first)
