"""A real timing, repeated: which levels of xz take longer than a threshold."""

import random
import statistics
import tempfile
from collections import Counter
from pathlib import Path

import samcal
from benchmarks.common import table

LEVELS = range(10)


def _write_sample(path: Path) -> None:
    """Write made-up words, which compress about as text does."""
    rng = random.Random(0)
    words = ["".join(rng.choices("abcdefghij", k=rng.randint(2, 9))) for _ in range(5_000)]
    path.write_text(" ".join(rng.choices(words, k=100_000)))


def _agreeing(answers: list[tuple]) -> int:
    """Count the answers in which each level has its commonest label, or is too close to call."""
    votes = [
        Counter(answer[level] for answer in answers if isinstance(answer[level], bool))
        for level in LEVELS
    ]

    def agrees(label, level):
        return label == "too close to call" or label == votes[level].most_common(1)[0][0]

    return sum(all(agrees(answer[level], level) for level in LEVELS) for answer in answers)


def _row(title: str, argv: list, threshold: float, repeats: int) -> list:
    box = samcal.Command(argv, label=f"time>{threshold:.3f}s")
    results = [samcal.learn(box, {"level": LEVELS}) for _ in range(repeats)]
    answers = [
        tuple(result.tree.predict({"level": level}) for level in LEVELS) for result in results
    ]
    commonest = max(Counter(answers).values())
    runs = statistics.mean(result.queries for result in results)
    return [title, f"{threshold:.3f}", repeats, commonest, _agreeing(answers), f"{runs:.1f}"]


def timing(repeats: int = 10) -> str:
    """Return the table of how stable the answer is, for an easy threshold and a hard one."""
    with tempfile.TemporaryDirectory() as folder:
        sample = Path(folder, "words.txt")
        _write_sample(sample)
        argv = ["xz", "-T1", "-{level}", "-c", sample]
        clock = samcal.Command(argv, label="time>1s")
        seconds = [
            statistics.median(clock.run({"level": level}).measured for _ in range(3))
            for level in LEVELS
        ]
        above_gap = max(LEVELS[1:], key=lambda level: seconds[level] / seconds[level - 1])
        thresholds = {
            "in the widest gap": statistics.geometric_mean(seconds[above_gap - 1 : above_gap + 1]),
            "the time of level 6": seconds[6],
        }
        rows = [_row(title, argv, threshold, repeats) for title, threshold in thresholds.items()]
    head = [
        "threshold",
        "seconds",
        "repeats",
        "gave the commonest rules",
        "those, or the rest too close to call",
        "mean runs",
    ]
    return table(head, rows)
