"""A feature's values as a journal stores them."""

from __future__ import annotations

from typing import Any

from samcal.model.features import Ordered


def values_to_json(values: Any) -> Any:
    if isinstance(values, range):
        return {"range": [values.start, values.stop, values.step]}
    return {"ordered": list(values)} if isinstance(values, Ordered) else values


def values_from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return Ordered(stored["ordered"]) if "ordered" in stored else range(*stored["range"])
