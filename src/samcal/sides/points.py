"""From a good and a bad point to the features that lie between them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from samcal.errors import UsageError, suggest
from samcal.search.origin import Ends
from samcal.sides.objects import Objects
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import features_in
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, MAX_FEATURES, Features, Space
from samcal.space.stand_ins import are_alike
from samcal.space.values import is_value

_ABSENT = object()


class Between(NamedTuple):
    domain: Domain
    ends: Ends
    objects: Objects | None


def between(
    good: Mapping[str, Any],
    bad: Mapping[str, Any],
    features: Features | None,
    require: Iterable[str],
) -> Between:
    """A feature has the values that were declared for it, or else just those of the two points."""
    for word, point in (("good", good), ("bad", bad)):
        if not isinstance(point, Mapping):
            raise UsageError(f"{word} must be a dict from name to value, not {reprlib.repr(point)}")
    pairs: dict[str, tuple[Any, ...]] = {
        n: (good.get(n, _ABSENT), bad.get(n, _ABSENT)) for n in {**good, **bad}
    }
    changed = {name for name, pair in pairs.items() if not are_alike(*pair)}
    if not changed:
        raise UsageError("good and bad are the same, so there is no change to blame")
    if len(changed) > MAX_FEATURES:
        raise UsageError(f"there are {len(changed):,} changes, and the limit is {MAX_FEATURES:,}")
    declared, objects, values = _declared(features, pairs), Objects({}, {}, []), {}
    for name, pair in list(pairs.items()):
        if name in declared:
            values[name] = _with_ends(declared[name], pair)
        elif name in changed and all(map(is_value, pair)) and pair[0] != pair[1]:
            values[name] = list(pair)
        elif name in changed:
            objects.swapped.append(name)
            for side, own in zip((objects.good, objects.bad), pair, strict=True):
                side.update({} if own is _ABSENT else {name: own})
            values[name] = pairs[name] = tuple(objects.stand_ins(name))
        elif is_value(pair[0]) and len(pairs) <= MAX_FEATURES:
            values[name] = [pair[0]]
        else:
            objects.good[name] = pair[0]
    domain = _domain(values, require, declared)
    ends = Ends(*(_end(domain, pairs, side) for side in (0, 1)))
    return Between(domain, ends, objects if objects.good or objects.swapped else None)


def _declared(features: Features | None, pairs: Mapping[str, tuple[Any, Any]]) -> dict[str, Any]:
    declared = {} if features is None or features == {} else Space(features).to_dict()
    for name in declared:
        if any(own is _ABSENT for own in pairs.get(name, [_ABSENT])):
            hint = "" if name in pairs else suggest(name, map(str, pairs))
            raise UsageError(f"good and bad must both have a value for the feature {name!r}{hint}")
    return declared


def _with_ends(values: Any, pair: tuple[Any, Any]) -> Any:
    """The two points are run as they were given, also where they lie off a `Real`'s grid."""
    if not isinstance(values, Real) or not all(map(values.covers, pair)):
        return values
    if all(own in values for own in pair):
        return values
    low, high = sorted(pair)
    return [low] if low == high else Real(low, high, values.log, values.tolerance)


def _domain(values: dict[str, Any], require: Iterable[str], declared: Mapping[str, Any]) -> Domain:
    """A constraint can only name a Boolean that has both values, so a fixed one is pinned."""
    fixed = {n: own[0] for n, own in values.items() if n not in declared and len(own) == 1}
    flags = {name: BOOLEAN for name, value in fixed.items() if isinstance(value, bool)}
    trial = Domain({**values, **flags}, require, strict=False)
    read = {trial.space.names[at] for formula in trial.formulas for at in features_in(formula)}
    named = {name: BOOLEAN for name in flags if name in read}
    pins = [f"{'' if fixed[n] else 'not '}`{n.replace('`', '``')}`" for n in named]
    return Domain({**values, **named}, [*trial.require, *pins], strict=False) if flags else trial


def _end(domain: Domain, pairs: Mapping[str, tuple[Any, Any]], side: int) -> tuple[int, ...]:
    try:
        return domain.space.encode({name: pairs[name][side] for name in domain.space.names})
    except UsageError as error:
        raise UsageError(f"in the {Ends._fields[side]} point, {error}") from None
