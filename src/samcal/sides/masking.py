"""Keep the secrets of the sides out of what is recorded and shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from samcal.sides.interface import Change, Secret
from samcal.sides.patches import without_secret_context
from samcal.sides.secrets import MASK, Scrubber, looks_secret, masked_text


class Masker:
    """Knows the values that no journal may hold, and takes them out of texts.

    A *scrubbed* text has a mark such as «bad API_TOKEN» for each such value, and may be recorded.
    A *masked* text has stars for those that look like secrets, and may be shown.
    """

    def __init__(self, secrets: Iterable[Secret]) -> None:
        distinct = [secret for secret in dict.fromkeys(secrets) if secret.value]
        unnamed = [secret for secret in distinct if secret.name is None]
        # A Scrubber goes by a value's name, and this one makes it treat the value as a secret.
        unnamed_by_mark = {
            f"«secret {number}»": ("secret", secret.value)
            for number, secret in enumerate(unnamed, 1)
        }
        self._unnamed = Scrubber(unnamed_by_mark)
        named_by_mark = {}
        for value, name, end in distinct:
            if name is not None:
                shown_name = self.masked_line(name) if name in value else masked_text(name)
                mark = f"{end} {shown_name}" if end else shown_name
                while f"«{mark}»" in named_by_mark:  # two names may differ only in a secret
                    mark += "'"
                named_by_mark[f"«{mark}»"] = name, value
        self._all = Scrubber({**named_by_mark, **unnamed_by_mark})

    def scrubbed(self, text: str) -> str:
        return self._all.scrubbed(text)

    def scrubbed_label(self, label: Any) -> Any:
        """Scrub a label, or the name and the label of each of many outputs."""
        if isinstance(label, Mapping):
            return {
                self.scrubbed_label(output): self.scrubbed_label(value)
                for output, value in label.items()
            }
        return self.scrubbed(label) if isinstance(label, str) else label

    def shown(self, scrubbed_text: str) -> str:
        """Return a scrubbed text for the screen: the values are back, and the secrets masked."""
        return self._all.shown(scrubbed_text)

    def masked(self, text: str) -> str:
        """Mask the known secrets in a text, and leave all else."""
        return self._unnamed.shown(self._unnamed.scrubbed(text))

    def masked_line(self, text: str) -> str:
        """Mask a piece of the user's files: the known secrets, and whatever is set like one."""
        return masked_text(self.masked(text))

    def masked_patch(self, patch: str) -> tuple[str, bool]:
        """Return a patch without the known secrets, and whether any had to be masked for that."""
        shortened = without_secret_context(patch, lambda line: self.masked(line) != line)
        masked = self.masked(shortened)
        return masked, masked != shortened

    def masked_name(self, change: Change) -> str:
        """Return a change's name as it may be recorded.

        Only a name that quotes its line is searched for known secrets. Another may hold one by
        chance, as `services.postgres.image` does where the password is postgres.
        """
        if any(value and change.name in value for value in (change.good, change.bad)):
            return self.masked_line(change.name)
        return masked_text(change.name)

    def is_secret(self, change: Change, value: str) -> bool:
        """Return whether a change's value looks like a secret, or holds a known one."""
        if change.secret is not None:
            return change.secret
        return looks_secret(change.name, value) or self.masked(value) != value

    def masked_value(self, change: Change, value: str) -> str:
        """Return a change's value for the screen."""
        if not self.is_secret(change, value):
            return value
        masked_name = self.masked_name(change)
        is_named_by_its_line = change.name == value.strip() and masked_name != change.name
        return masked_name if is_named_by_its_line else MASK
