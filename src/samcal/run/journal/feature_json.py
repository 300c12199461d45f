"""A feature's values as a journal stores them."""

from __future__ import annotations

from typing import Any

from samcal.space.features.reals import Real
from samcal.space.features.space import Ordered


def values_to_json(values: Any) -> Any:
    if isinstance(values, range):
        return {"range": [values.start, values.stop, values.step]}
    if isinstance(values, Real):
        return {"real": [values.low, values.high], "log": values.log, "tolerance": values.tolerance}
    return {"ordered": list(values)} if isinstance(values, Ordered) else values


def values_from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "real" in stored:
        low, high = stored["real"]
        return Real(low, high, stored["log"], stored["tolerance"])
    return Ordered(stored["ordered"]) if "ordered" in stored else range(*stored["range"])
