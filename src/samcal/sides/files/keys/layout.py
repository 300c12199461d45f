"""Work out the text that stands between members, and for none, when members come and go."""

from __future__ import annotations

import re

from samcal.sides.files.keys.entries import KeyEntry, ValueStyle

_WIDEST_INDENT = 1000  # A file may be one long line, which must not be searched for each value.
_BY_COMMAS = (ValueStyle.FLOW_TABLE, ValueStyle.FLOW_LIST)
_REMARK = re.compile(
    r"(?:[ \t]*,)?(?P<remark>[ \t]*(?:(?://|#).*|/\*(?:(?!\*/).)*\*/[ \t]*))(?=\n)"
)


def goes_by_indentation(entry: KeyEntry) -> bool:
    """Tell whether the column at which the members start may have a meaning."""
    return entry.style not in (*_BY_COMMAS, ValueStyle.ELEMENT)


def gaps_before(entry: KeyEntry, shift: int) -> dict[KeyEntry | None, str]:
    """Return the text between each member and the one before it, without the latter's remark."""
    return {
        member: _without_remark(entry, entry.cut(previous.end, member.start, shift))
        for previous, member in zip(entry.members, entry.members[1:], strict=False)
    }


def tail_of(entry: KeyEntry, shift: int) -> str:
    """Return the text after the last member, without that member's remark."""
    return _without_remark(entry, entry.tail(shift))


def remarks_after(entry: KeyEntry | None) -> dict[KeyEntry, str]:
    """Return the comments that end the members' lines, where a comma may stand between."""
    if entry is None or entry.style not in _BY_COMMAS:
        return {}
    found = ((member, _REMARK.match(entry.source, member.end)) for member in entry.members)
    return {member: match["remark"] for member, match in found if match}


def _without_remark(entry: KeyEntry, gap: str) -> str:
    match = _REMARK.match(gap) if entry.style in _BY_COMMAS else None
    return gap[: match.start("remark")] + gap[match.end() :] if match else gap


def usual_gap(entry: KeyEntry, shift: int) -> str:
    """Return what to put before a member that this entry's text does not have, or has first."""
    first = entry.members[0]
    lead = entry.source[max(0, first.start - _WIDEST_INDENT) : first.start].rpartition("\n")[2]
    shares_line = bool(lead.strip())
    indent = re.sub(r"[^\t]", " ", lead)[: max(len(lead) + shift, 0)] + " " * shift
    if entry.style in _BY_COMMAS:
        return ", " if shares_line else f",\n{indent}"
    if entry.style is ValueStyle.ELEMENT and shares_line:
        return ""
    if entry.style is ValueStyle.DOCUMENTS:
        return "\n---\n"
    return f"\n{indent}"


def with_blank_lines_of(model: str, gap: str) -> str:
    """Return a gap with as many blank lines as another has, so that additions look as they did."""
    blank_lines = len(re.findall(r"\n(?=[ \t\r]*\n)", model))
    return gap.replace("\n", "\n" * (blank_lines + 1), 1)


def emptied(entry: KeyEntry, shift: int) -> str | None:
    """Return the text of an entry without its members, or None if it is nothing without them."""
    head, tail = entry.head(shift), entry.tail(shift)
    if entry.style in _BY_COMMAS:
        return head + re.sub(r"^\s*,", "", tail)
    if entry.style is ValueStyle.BLOCK_TABLE:
        return head + "{}" + tail
    if entry.style is ValueStyle.BLOCK_LIST:
        # Dashes may stand right below their key, but brackets must be indented.
        return head + "  []" + tail
    if entry.style is ValueStyle.SECTION_LIST:
        return None
    return head.rstrip() + tail
