"""Real programs whose options conflict, each learned from its exit status or its messages."""

import random
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import samcal
from benchmarks.common import in_processes, span, table

SEEDS = range(5)
RANDOM_LINES = 1_000  # on which each result is judged; every number of flags is equally likely

GIT_FLAGS = (
    "--oneline --graph --reverse --no-walk --walk-reflogs --first-parent --merges --no-merges "
    "--stat --name-only --name-status --check -s -p --follow --children --parents --boundary --all "
    "--topo-order --date-order --simplify-by-decoration --cherry-pick --cherry-mark --left-right"
)
RSYNC_FLAGS = (
    "-a -r -c -u -b -W -z -S -H -n --inplace --append --partial --partial-dir=.p --delay-updates "
    "--delete --delete-before --delete-after --delete-during --existing --ignore-existing "
    "--size-only"
)
RSYNC_FOLDER_FLAGS = "--link-dest --compare-dest --copy-dest"
MBEDTLS_MACROS = (
    "AES_C CTR_DRBG_C HMAC_DRBG_C MD_C BIGNUM_C DHM_C RSA_C OID_C PKCS1_V15 PKCS1_V21 PK_C "
    "PK_PARSE_C ASN1_PARSE_C ENTROPY_C SHA256_C SHA512_C GCM_C CCM_C CIPHER_C CMAC_C DES_C "
    "BASE64_C PEM_PARSE_C HKDF_C"
)


class Program(NamedTuple):
    """A command with the placeholder `{flags}`, and the flags that may stand there."""

    argv: list[str]
    flags: list[str]


def _git_log(folder: Path) -> Program:
    git = ["git", "-C", str(folder), "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in (["init", "-q"], ["add", "file"], ["commit", "-qm", "one"]):
        subprocess.run([*git, *step], check=True)
    return Program([*git, "log", "{flags}"], GIT_FLAGS.split())


def _rsync(folder: Path) -> Program:
    with_folders = [f"{flag}={folder}" for flag in RSYNC_FOLDER_FLAGS.split()]
    argv = ["rsync", "{flags}", f"{folder}/", "{tmp}/"]
    return Program(argv, [*RSYNC_FLAGS.split(), *with_folders])


def _mbedtls(folder: Path) -> Program:
    source = folder / "check.c"
    source.write_text("#include <mbedtls/check_config.h>\n")
    flags = [f"-DMBEDTLS_{macro}" for macro in MBEDTLS_MACROS.split()]
    return Program(["gcc", "-fsyntax-only", "{flags}", str(source)], flags)


# By title: the function that sets the program up in a folder with one file, and the label.
SUBJECTS = {
    "`git log`": (_git_log, "status"),
    "rsync": (_rsync, "status"),
    "rsync, with `--label error`": (_rsync, "error"),
    "mbedTLS's `check_config.h`": (_mbedtls, "status"),
}


def _random_points(flags: list[str]) -> list[dict]:
    rng = random.Random(0)
    lines = (rng.sample(flags, rng.randint(1, len(flags))) for _ in range(RANDOM_LINES))
    return [{flag: flag in line for flag in flags} for line in lines]


def is_installed(program: Program, box: samcal.Command) -> bool:
    """Return whether the program is there, and works with no flag."""
    no_flags = dict.fromkeys(program.flags, False)
    return shutil.which(program.argv[0]) is not None and box(no_flags) in (0, "ok")


def row_of(title: str) -> list:
    """Learn one subject with each seed, and return its row of the table."""
    set_up, label = SUBJECTS[title]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_text("text\n")
        program = set_up(Path(folder))
        box = samcal.Command(program.argv, label=label)
        if not is_installed(program, box):
            return [title, "not installed", "", "", "", "", ""]
        results = [samcal.learn(box, program.flags, seed=seed) for seed in SEEDS]
        answers = [(point, box(point)) for point in _random_points(program.flags)]

    def wrong_lines(result) -> int:
        return sum(result.tree.predict(point) != answer for point, answer in answers)

    def failure_rules(result) -> int:
        return sum(rule.label not in (0, "ok") for rule in samcal.rules(result))

    runs = [result.queries for result in results]
    return [
        title,
        len(program.flags),
        span([failure_rules(result) for result in results]),
        round(mean(runs)),
        max(runs),
        span([result.coverage or 0 for result in results]),
        max(map(wrong_lines, results)),
    ]


def measure() -> str:
    """Return the table of real programs."""
    head = ["program", "flags", "rules", "mean runs", "most runs", "coverage"]
    head.append(f"most wrong, of {RANDOM_LINES:,} random lines")
    return table(head, in_processes(row_of, list(SUBJECTS)))
