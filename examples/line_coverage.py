"""Which options make each line of the standard library's textwrap run? Needs coverage.py."""

import linecache
import textwrap

import coverage

import samcal

TEXT = "A well-known\ttab.  Then a sentence. Supercalifragilisticexpialidocious words   follow."
SWITCHES = [
    "expand_tabs",
    "replace_whitespace",
    "fix_sentence_endings",
    "break_long_words",
    "drop_whitespace",
    "break_on_hyphens",
]
FEATURES = {
    **{name: [False, True] for name in SWITCHES},
    "max_lines": [None, 1, 9],
    "width": [12, 200],
}


def lines_run(options):
    measure = coverage.Coverage(data_file=None, include=[textwrap.__file__], config_file=False)
    with measure.collect():
        textwrap.wrap(TEXT, **options)
    return {str(line): True for line in measure.get_data().lines(textwrap.__file__)}


many = samcal.learn_many(lines_run, FEATURES, missing=False)

alike = {}
for line in sorted(many.outputs, key=int):
    alike.setdefault(many.outputs[line].tree, []).append(line)
for first, *others in alike.values():
    source = linecache.getline(textwrap.__file__, int(first)).strip()
    print(f"line {first}" + f" (and {len(others)} more)" * bool(others) + f": {source}")
    for rule in samcal.rules(many, output=first):
        if rule.label:
            print("    runs", "always" if rule.condition == "True" else f"when {rule.condition}")
print(f"{len(many.outputs)} lines, {len(alike)} conditions, {many.queries} runs: {many.status}")
