"""A real timing, repeated: which levels of xz take longer than a threshold."""

import random
import statistics
import tempfile
from collections import Counter
from pathlib import Path

import samcal
from benchmarks.common import table

LEVELS = range(10)


def _sample(path):
    rng = random.Random(0)
    words = ["".join(rng.choices("abcdefghij", k=rng.randint(2, 9))) for _ in range(5_000)]
    path.write_text(" ".join(rng.choices(words, k=100_000)))


def timing(repeats=10) -> str:
    with tempfile.TemporaryDirectory() as folder:
        _sample(data := Path(folder, "words.txt"))
        argv = ["xz", "-T1", "-{level}", "-c", data]
        clock = samcal.Command(argv, label="time>1s")
        seconds = [
            statistics.median(clock.run({"level": level}).measured for _ in range(3))
            for level in LEVELS
        ]
        widest = max(LEVELS[1:], key=lambda at: seconds[at] / seconds[at - 1])
        thresholds = {
            "in the widest gap": statistics.geometric_mean(seconds[widest - 1 : widest + 1]),
            "the time of level 6": seconds[6],
        }
        rows = [[where, *_repeated(argv, own, repeats)] for where, own in thresholds.items()]
    head = ["threshold", "seconds", "repeats", "gave the commonest rules"]
    return table([*head, "those, or the rest too close to call", "mean runs"], rows)


def _repeated(argv, threshold, repeats):
    """A repeat agrees if each level has its commonest label, or is named as too close."""
    box = samcal.Command(argv, label=f"time>{threshold:.3f}s")
    results = [samcal.learn(box, {"level": LEVELS}) for _ in range(repeats)]
    answers = [tuple(r.tree.predict({"level": level}) for level in LEVELS) for r in results]
    called = [Counter(a[level] for a in answers if isinstance(a[level], bool)) for level in LEVELS]
    agreeing = sum(
        all(
            label == "too close to call" or label == votes.most_common(1)[0][0]
            for label, votes in zip(answer, called, strict=True)
        )
        for answer in answers
    )
    runs = statistics.mean(result.queries for result in results)
    return f"{threshold:.3f}", repeats, max(Counter(answers).values()), agreeing, f"{runs:.1f}"
