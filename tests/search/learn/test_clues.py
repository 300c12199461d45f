"""Messages steer the search, and never decide a claim."""

import random

import pytest

import samcal
from samcal.search.learn.evidence import MessageReader
from samcal.space.features import Space

NAMES = [
    "zip",
    "tar",
    "quiet",
    "loud",
    "purge",
    "first",
    "last",
    "deep",
    "all",
    "help",
    "a",
    "b",
    "c",
    "d",
    "e",
    "f",
]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("tool: --dry-run cannot be used with -n", "--dry-run -n"),
        ("error: a value for --depth is missing", "--depth=3"),
        ("sort: options '-gn' are incompatible", "-g -n"),
        ('x.h:3:2: error: #error "USE_TLS defined, but not USE_TLS_13"', "-DUSE_TLS"),
        ("ValueError: Solver lbfgs supports no dry_run", "solver --dry-run"),
        ("warning: -g is old\nfatal: -N is unknown", ""),
    ],
)
def test_a_message_names_features_however_it_spells_them(text, named):
    flags = ["--dry-run", "--depth=3", "-n", "-g", "-DUSE_TLS"]
    space = Space({**{flag: [False, True] for flag in flags}, "solver": ["lbfgs", "saga"]})
    assert {space.names[index] for index in MessageReader(space).read(text).named} == {
        *named.split()
    }


def complaint(on):
    """Return the error of a made-up program, where `purge` hides what cures `first` and `last`."""
    if on["help"]:
        return None
    if on["first"] and on["last"]:
        return "more than one time was given"
    if (on["purge"] or on["first"] or on["last"]) and not (on["deep"] or on["all"]):
        return "purge does not work without deep"
    for one, other in (("zip", "tar"), ("quiet", "loud"), ("zip", "loud")):
        if on[one] and on[other]:
            return f"{one} cannot be used with {other}"
    return None


def program(wording):
    """Return a black box that raises one kind of error, and words it so."""

    def call(**on):
        if text := complaint(on):
            raise ValueError(wording(text, on))

    return samcal.Call(call)


def is_right(result, box):
    rng = random.Random(0)
    sample = [{name: rng.random() < 0.35 for name in NAMES} for _ in range(1500)]
    return all(result.tree.predict(point) == box(point) for point in sample)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "jobs"), [(0, 1), (1, 1), (2, 4)])
def test_named_conflicts_take_few_runs_despite_a_hidden_cure_and_an_early_exit(seed, jobs):
    box = program(lambda text, on: text)
    result = samcal.learn(box, NAMES, seed=seed, jobs=jobs)
    assert is_right(result, box)
    assert result.coverage >= 3
    assert result.queries < (260 if jobs == 1 else 400)


@pytest.mark.slow
def test_messages_as_labels_give_one_rule_for_each_conflict():
    result = samcal.learn(complaint, NAMES)
    assert is_right(result, complaint)
    assert sum(rule.label is not None for rule in samcal.rules(result)) == 7
    assert result.queries < 260


@pytest.mark.slow
def test_messages_that_blame_at_random_cost_little():
    def blame_at_random(text, on):
        return " conflicts with ".join(random.Random(str(on)).sample(NAMES, 2))

    box = program(blame_at_random)
    result = samcal.learn(box, NAMES)
    assert is_right(result, box)
    assert result.queries < 500


@pytest.mark.slow
def test_a_search_that_follows_messages_resumes_as_if_nothing_had_happened():
    def runs(result):
        return [run for run in result.runs if run.role != "control"]

    box = program(lambda text, on: text)
    for budget in (20, 55):
        samcal.learn(box, NAMES, budget=budget, journal="j")
    assert runs(samcal.learn(box, NAMES, journal="j")) == runs(samcal.learn(box, NAMES))


def test_a_flag_that_fails_unless_one_of_many_overrides_it_is_found():
    def call(**on):
        if on["zip"] and on["tar"]:
            raise ValueError("zip cannot be used with tar")
        if on["deep"] and not any(on[name] for name in ("all", *"abcdef", "quiet", "loud")):
            raise ValueError("no such filter")

    result = samcal.learn(samcal.Call(call), NAMES)
    assert result.tree.predict({name: name == "deep" for name in NAMES}) == "ValueError"


@pytest.mark.slow
def test_a_pair_that_any_of_several_flags_overrides_is_found():
    def call(**on):
        if on["zip"] and on["tar"]:
            raise ValueError("zip cannot be used with tar")
        if on["deep"] and on["loud"] and not any(on[name] for name in ("quiet", "a", "b")):
            raise ValueError("a remark is taken for an error")

    pair = {name: name in ("deep", "loud") for name in NAMES}
    results = [samcal.learn(samcal.Call(call), NAMES, seed=seed) for seed in range(10)]
    assert sum(result.tree.predict(pair) == "ValueError" for result in results) >= 9


@pytest.mark.slow
def test_two_options_that_need_each_other_pass_together():
    pairs = [("first", "last"), ("zip", "tar"), ("quiet", "loud")]

    def call(**on):
        used = [(one, other) for one, other in pairs if on[one] or on[other]]
        if len(used) > 1 or (used and (on["a"] or on["b"] or on["c"])):
            raise ValueError("only one mode is allowed")
        for one, other in used:
            if on[one] != on[other]:
                raise ValueError(f"give {other if on[one] else one} too")

    result = samcal.learn(samcal.Call(call), NAMES)
    for pair in pairs:
        assert result.tree.predict({name: name in pair for name in NAMES}) == "ok"
