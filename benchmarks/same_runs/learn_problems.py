"""The problems that ask `learn`, in Python and through the command."""

import json
import random
from pathlib import Path

import samcal
from benchmarks.same_runs import why_problems
from benchmarks.same_runs.recorder import JOURNAL, PROGRAM_LOG

MIXED_FEATURES = {"mode": ["a", "b", "c"], "size": range(20), "fast": [False, True]}


def depth_two(point):
    return point["x2"] if point["x5"] else not point["x3"]


def three_causes(point):
    return (point["x1"] and point["x7"]) or (point["x3"] and not point["x9"]) or point["x12"]


def mixed(point):
    if point["mode"] == "b":
        return "big" if point["size"] > 12 else "small"
    return None


def learn_with_depth(recorder):
    result = recorder.call(samcal.learn, depth_two, 10, depth=2)
    recorder.note("verify", samcal.verify(result).to_dict())
    recorder.note_result(samcal.load(JOURNAL))


def learn_with_greater_depth(recorder):
    recorder.call(samcal.learn, lambda p: depth_two(p) != p["x8"], 14, depth=4, checks=0, seed=5)


def learn_refuted(recorder):
    recorder.call(samcal.learn, three_causes, 12, depth=2)


def learn_without_depth(recorder):
    result = recorder.call(samcal.learn, depth_two, 12)
    for export_format in ("rules", "csv", "python"):
        recorder.note(export_format, samcal.export(result, export_format))


def learn_several_causes(recorder):
    recorder.call(samcal.learn, three_causes, 25, seed=2)


def learn_irregular(recorder):
    recorder.call(samcal.learn, lambda p: random.Random(str(p)).random() < 0.5, 16, budget=150)


def learn_categories_and_ranges(recorder):
    recorder.call(samcal.learn, mixed, MIXED_FEATURES)


def learn_categories_with_depth(recorder):
    recorder.call(samcal.learn, mixed, MIXED_FEATURES, depth=2)


def learn_reals(recorder):
    features = {
        "rate": samcal.Real(1e-4, 1, log=True),
        "load": samcal.Real(0, 10),
        "version": samcal.Ordered(["1.9", "1.10", "2.0"]),
    }
    recorder.call(samcal.learn, lambda p: p["rate"] > 0.03 and p["load"] <= 6.5, features)


def learn_constraints(recorder):
    recorder.call(samcal.learn, three_causes, 14, require=["not (x1 and x3)", "x2 or not x12"])


def learn_constraints_with_depth(recorder):
    recorder.call(samcal.learn, mixed, MIXED_FEATURES, depth=2, require=["fast or size < 15"])


def learn_noise(recorder):
    rng = random.Random(1)
    recorder.call(samcal.learn, lambda p: depth_two(p) != (rng.random() < 0.05), 6, noise=0.05)


def learn_noise_with_depth(recorder):
    rng = random.Random(2)
    recorder.call(
        samcal.learn, lambda p: depth_two(p) != (rng.random() < 0.1), 6, depth=2, noise=0.1
    )


def learn_flaky(recorder):
    rng = random.Random(3)
    recorder.call(samcal.learn, lambda p: p["x1"] and p["x4"] and rng.random() < 0.6, 6, flaky=True)


def learn_known_runs(recorder):
    rng = random.Random(4)
    points = [{f"x{n}": rng.random() < 0.5 for n in range(1, 13)} for _ in range(15)]
    known = [(point, three_causes(point)) for point in points]
    recorder.call(samcal.learn, three_causes, 12, known=known)


def learn_budget_then_resumed(recorder):
    for budget in (12, None, None):
        recorder.call(samcal.learn, three_causes, 12, budget=budget)


def learn_many_outputs(recorder):
    def black_box(point):
        outputs = {"sum": point["x1"] != point["x2"], "choice": depth_two(point)}
        if point["x6"]:
            outputs["warning"] = "six"
        return outputs

    recorder.call(samcal.learn_many, black_box, 8)


def learn_fitted_model(recorder):
    import numpy as np
    from sklearn.tree import DecisionTreeClassifier

    data = np.random.default_rng(0).random((80, 3)).round(2)
    labels = (data[:, 0] > 0.4) & (data[:, 2] < 0.7)
    model = DecisionTreeClassifier(max_depth=2, random_state=0).fit(data, labels)
    recorder.note_result(samcal.learn(model, data, journal=JOURNAL))


def learn_ask_and_tell_out_of_order(recorder):
    with samcal.Learner(8, journal=JOURNAL) as learner:
        while points := [point for point in (learner.ask(), learner.ask()) if point is not None]:
            for point in reversed(points):
                recorder.note("asked", point)
                learner.tell(point, depth_two(point))
        recorder.note_result(learner.result())


def learn_ask_and_tell_command(recorder):
    question = recorder.command(f"ask {JOURNAL} --features 'a b c' --depth 1")
    while question:
        recorder.command(f"tell {JOURNAL} {json.loads(question)['b']}")
        question = recorder.command(f"ask {JOURNAL}")


def learn_after_why(recorder):
    why_problems.why_dicts(recorder)
    recorder.call(samcal.learn, why_problems.two_culprits)


def learn_after_why_on_files(recorder):
    for question in ("why", "learn"):
        good = '{"name": "a", "mode": "safe", "pool": "five"}\n'
        bad = '{"name": "b", "mode": "fast", "pool": "zero"}\n'
        why_problems.search_files(recorder, "json", good, bad, question)


def learn_command_then_changed_program(recorder):
    options = "--flags '-a -b -e -f[no-]x' --flag '-k 2' --env DEBUG -- sh box.sh {flags}"
    recorder.write_program(why_problems.FAILS_WITH_B_AND_E)
    recorder.search("learn", options)
    recorder.write_program(why_problems.FAILS_WITH_B_AND_E + "\n# edited")
    recorder.command(f"learn --journal {JOURNAL} {options}")


def learn_shell_line_with_many_outputs(recorder):
    line = f'echo {{flags}} {{mode}} >> {PROGRAM_LOG}; printf "%s\\n" {{flags}} {{mode}}'
    recorder.search("learn", f"--flags '-a -b' --features mode=x,y --label lines --shell '{line}'")


def learn_model_file_and_known_file(recorder):
    Path("model.toml").write_text('[features]\nmode = ["a", "b", "c"]\nfast = [false, true]\n')
    Path("known.csv").write_text("mode,fast,label\na,true,0\nb,true,1\n")
    recorder.write_program('test "$1" != b')
    recorder.search("learn", "model.toml --known known.csv -- sh box.sh {mode} {fast}")


def learn_printed_number_then_another_threshold(recorder):
    recorder.write_program('echo "$(($1 * 10))"')
    for threshold in (95, 42):
        label = f"--label 'number>{threshold}'"
        recorder.search("learn", f"--features n=1..20 {label} -- sh box.sh {{n}}")


def learn_timeout(recorder):
    recorder.write_program('case "$*" in *-a*-b*) exec sleep 60;; esac')
    recorder.search("learn", "--flags '-a -b' --timeout 1 -- sh box.sh {flags}")


def learn_http(recorder):
    with recorder.service(lambda point: point["b"] and point["size"] > 4) as url:
        recorder.search("learn", f"--features 'a b size=1..8' --url {url}")
