"""Environments, as real shells write them and as people do."""

import shutil
import subprocess

import pytest

from samcal.errors import FileError
from samcal.sides.environments import read_environment

AWKWARD = {
    "EMPTY": "",
    "QUOTED": "\"a\" 'b' $HOME `c` \\n \\ # d ",
    "LINES": "one\n\n  two\tand é",
    "BYTES": "\udcff\x1b[0m\r",
    "KEY": "-----BEGIN KEY-----\nQUJD==\n-----END KEY-----",
    "BASH_FUNC_f%%": "() {  echo a;\nX=1\n}",
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="saved.env"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_environment(tmp_path / name)

    return from_text


@pytest.mark.parametrize(
    "command",
    [
        ["env"],
        ["env", "-0"],
        ["bash", "-c", "export -p"],
        ["bash", "--posix", "-c", "export -p"],
        ["dash", "-c", "export -p"],
        ["zsh", "-fc", "export -p"],
    ],
    ids=" ".join,
)
def test_what_a_real_program_wrote_is_read_back(read, command):
    program = shutil.which(command[0]) or pytest.skip(f"no {command[0]}")
    given = {k: v for k, v in AWKWARD.items() if command[0] == "env" or "%" not in k}
    found = read(subprocess.check_output([program, *command[1:]], env=given))
    assert {name: found.get(name) for name in given} == given
    assert not found.keys() & {"X", "QUJD"}


def test_zsh_ties_paths_to_arrays(read):
    text = "export -T PATH path=( /bin '/my tools' )\nexport -i10 SHLVL=1\nexport A=$'\\C-[x'\n"
    assert read(text) == {"PATH": "/bin:/my tools", "SHLVL": "1", "A": "\x1bx"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_dotenv_file_is_not_interpolated(read, encoding):
    text = '# c\r\nA = é # d\r\n\r\nexport B="x\r\n${A}"\r\nC=\r\n'
    assert read(text.encode(encoding)) == {"A": "é", "B": "x\n${A}", "C": ""}


@pytest.mark.parametrize(
    "text", ['A=1\n\nB="hunter2\n', "# c\nA=1\nhunter2\n", 'declare -x A="1"\n\nexport B="hunter2']
)
def test_an_error_names_the_line_and_hides_the_value(read, text):
    with pytest.raises(FileError, match="line 3") as caught:
        read(text)
    assert "hunter2" not in str(caught.value).rpartition(".env")[2]
