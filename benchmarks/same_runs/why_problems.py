"""The problems that ask `why`. None of them needs a compiled kernel."""

import json
import random
from pathlib import Path

import samcal
from benchmarks.same_runs.recorder import JOURNAL, PROGRAM_LOG

GOOD = {f"x{number}": False for number in range(1, 21)}
BAD = dict.fromkeys(GOOD, True)
FAILS_WITH_B_AND_E = 'case "$*" in *-b*-e*) echo "b and e clash" >&2; exit 3;; esac'


def two_culprits(point):
    return point["x4"] and point["x17"]


def why_dicts(recorder):
    cause = recorder.call(samcal.why, two_culprits, GOOD, BAD)
    for export_format in ("rules", "csv"):
        recorder.note(export_format, samcal.export(cause, export_format))
    recorder.note_result(samcal.load(JOURNAL))


def why_dicts_with_objects_and_missing_keys(recorder):
    good = {"hosts": ["a"], "retries": 1, "shared": 0.5, "old": "x"}
    bad = {"hosts": ["a", "b"], "retries": 3, "shared": 0.5, "new": {"on": True}}
    recorder.call(samcal.why, lambda point: "new" in point and "old" not in point, good, bad)


def why_ordered_features(recorder):
    features = {
        "threads": range(1, 200),
        "rate": samcal.Real(0, 1),
        "version": samcal.Ordered(["1.8", "1.9", "1.10", "2.0"]),
    }
    good = {"threads": 1, "rate": 0.1, "version": "1.8", "cache": False}
    bad = {"threads": 150, "rate": 0.9, "version": "2.0", "cache": True}

    def black_box(point):
        return point["threads"] > 37 and point["rate"] > 0.42 and point["version"] != "1.8"

    recorder.call(samcal.why, black_box, good, bad, features=features)


def why_constraints(recorder):
    recorder.call(samcal.why, two_culprits, GOOD, BAD, require=["x2 or not x4", "x9 or not x2"])


def why_flaky(recorder):
    rng = random.Random(1)
    recorder.call(samcal.why, lambda p: p["x7"] and rng.random() < 0.5, GOOD, BAD, flaky=True)


def why_control_differs(recorder):
    runs = []

    def black_box(point):
        runs.append(point)
        return point["x7"] or len(runs) > 6

    recorder.call(samcal.why, black_box, GOOD, BAD)


def why_same_label(recorder):
    recorder.call(samcal.why, lambda point: "fine", GOOD, BAD)


def why_budget_then_resumed(recorder):
    for budget in (6, None, None):
        recorder.call(samcal.why, two_culprits, GOOD, BAD, budget=budget, seed=3)


def why_arguments(recorder):
    recorder.write_program(FAILS_WITH_B_AND_E)
    sides = "--good '-r -k 1 -g -O1' --bad '-r -a -b -k 2 -c -d -e -O2'"
    recorder.search("why", f"{sides} -- sh box.sh {{flags}}")
    recorder.command(f"why --journal {JOURNAL} {sides} -- sh box.sh {{flags}}")


def why_untestable_mixtures(recorder):
    recorder.write_program(
        f'case "$*" in *-a*-c*) ;; *-a*|*-c*) exit 125;; esac\n{FAILS_WITH_B_AND_E}'
    )
    recorder.search("why", "--bad '-a -b -c -d -e -f -g' -- sh box.sh {flags}")


def why_environments(recorder):
    Path("good.env").write_text("MODE=safe\nREGION=eu\nOLD=1\nAPI_TOKEN=first-made-up-token\n")
    Path("bad.env").write_text("MODE=fast\nREGION=us\nNEW=1\nAPI_TOKEN=other-made-up-token\n")
    recorder.write_program(
        f'echo "$MODE $REGION $OLD $NEW $API_TOKEN" >> {PROGRAM_LOG}\n'
        'if [ "$MODE$OLD" = fast ]; then echo "refused $API_TOKEN" >&2; exit 1; fi'
    )
    recorder.search("why", "--good-env good.env --bad-env bad.env -- sh box.sh")


def search_files(recorder, suffix, good_text, bad_text, question="why"):
    """Record a search between two files, whose mixtures fail with both `fast` and `zero`."""
    Path(f"good.{suffix}").write_text(good_text)
    Path(f"bad.{suffix}").write_text(bad_text)
    Path("box.sh").write_text(f'cat "$1" >> {PROGRAM_LOG}\n! (grep -q fast "$1" && grep zero "$1")')
    sides = f"--good-file good.{suffix} --bad-file bad.{suffix}"
    recorder.search(question, f"{sides} -- sh box.sh {{file}}")


def why_json_files(recorder):
    good = '{"name": "a", "mode": "safe",\n "db": {"pool": "five", "old": [1, 2]}}\n'
    bad = '{"name": "b", "mode": "fast",\n "db": {"pool": "zero", "new": null}}\n'
    search_files(recorder, "json", good, bad)


def why_yaml_files(recorder):
    good = "# settings\nname: a\nmode: safe  # remark\ndb:\n  old: [1, 2]\n  host: x\n"
    bad = "name: b\nmode: fast\ndb:\n  pool: zero\n  host: y\nlist:\n  - 1\n"
    search_files(recorder, "yaml", good, bad)


def why_toml_files(recorder):
    good = 'name = "a"\nmode = "safe"  # remark\n[db]\nold = [1, 2]\n'
    bad = 'name = "b"\nmode = "fast"\n[db]\nnew = 1\n[pool]\nsize = "zero"\n'
    search_files(recorder, "toml", good, bad)


def why_ini_files(recorder):
    good = "[app]\nname = a\nmode = safe\n[db]\nold: 1\n"
    bad = "[app]\nname = b\nmode = fast\n[db]\npool = zero\n"
    search_files(recorder, "ini", good, bad)


def why_text_files(recorder):
    good = "one==1.0\nshared\nsafe line\ngone\nlast\n"
    bad = "one==2.0\nshared\nfast line\nlast\nzero\nmore\n"
    search_files(recorder, "txt", good, bad)


def why_shell_line_with_a_range(recorder):
    line = f"echo {{size}} >> {PROGRAM_LOG}; test {{size}} -lt 512"
    recorder.search("why", f"--features size=1..999 --good size=1 --bad size=900 --shell '{line}'")


def why_printed_number(recorder):
    recorder.write_program('case "$*" in *-b*-e*) echo 90;; *-c*) echo 12;; *) echo 10;; esac')
    recorder.search("why", "--bad '-a -b -c -d -e' --label number -- sh box.sh {flags}")


def why_timeout(recorder):
    recorder.write_program('case "$*" in *-b*) exec sleep 60;; esac')
    recorder.search("why", "--bad '-a -b' --timeout 1 -- sh box.sh {flags}")


def why_http(recorder):
    with recorder.service(lambda point: point["b"] and point["mode"] == "fast") as url:
        recorder.search("why", f"--good mode=safe --bad 'a b c mode=fast' --url {url}")


def why_ask_and_tell(recorder):
    question = recorder.command(f"ask {JOURNAL} --bad 'fan rye cold salt seeds'")
    recorder.command(f"tell {JOURNAL} mistaken")
    recorder.command(f"tell {JOURNAL} --undo")
    while question:
        label = "flat" if json.loads(question)["cold"] else "risen"
        recorder.command(f"tell {JOURNAL} {label}")
        question = recorder.command(f"ask {JOURNAL}")
