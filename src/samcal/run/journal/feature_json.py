"""A feature's values as a journal stores them."""

from __future__ import annotations

from typing import Any

from samcal.space.features.reals import Real
from samcal.space.features.space import Ordered, WithGap
from samcal.space.stand_ins import value_from_json, value_to_json


def values_to_json(values: Any) -> Any:
    """Spell the values of one feature. A category is a plain list, and any other an object."""
    if isinstance(values, WithGap):
        return {"with_gap": values_to_json(values.present)}
    if isinstance(values, range):
        return {"range": [values.start, values.stop, values.step]}
    if isinstance(values, Real):
        return {"real": [values.low, values.high], "log": values.log, "tolerance": values.tolerance}
    if isinstance(values, Ordered):
        return {"ordered": list(map(value_to_json, values))}
    return list(map(value_to_json, values))


def values_from_json(stored: Any) -> Any:
    """Undo `values_to_json`."""
    if isinstance(stored, list):
        return list(map(value_from_json, stored))
    if not isinstance(stored, dict):
        return stored
    if "with_gap" in stored:
        return WithGap(values_from_json(stored["with_gap"]))
    if "real" in stored:
        low, high = stored["real"]
        return Real(low, high, stored["log"], stored["tolerance"])
    if "ordered" in stored:
        return Ordered(values_from_json(stored["ordered"]))
    return range(*stored["range"])
