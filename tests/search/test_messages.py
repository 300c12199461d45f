"""Which line of an output says why a run failed, and what in a line merely varies."""

import pytest

from samcal.search.messages import excerpt, names_in, telling_line, without_variation


@pytest.mark.parametrize(
    "output",
    [
        "> copy: --append cannot be used with --whole-file\n"
        "copy error: syntax or usage error (code 1) at main.c(1795) [client=3.2.7]",
        "/usr/bin/ld: a.o: in function `main':\n> a.c:(.text+0x5): undefined reference to `f'\n"
        "collect2: error: ld returned 1 exit status\nmake: *** [Makefile:2: all] Error 1",
        "a.c:1:1: warning: cannot inline\n> a.c:2:5: error: 'x' undeclared\na.c:3:1: error: again",
        '> nginx: [emerg] unknown directive "x" in n.conf:3\n'
        "nginx: configuration file n.conf test failed",
        "npm error code EINTEGRITY\n> npm error integrity checksum failed\n"
        "npm error A complete log of this run can be found in: x.log",
        "KeyError: 'a'\nDuring handling of the above exception, another exception occurred:\n"
        '  File "x.py", line 3, in f\n    raise ValueError(text)\n> ValueError: no a',
        "    raise InvalidVersion(text)\n> versions.InvalidVersion: Invalid version: 'b'",
        "[ERROR] [ERROR] Some problems were encountered while processing the POMs:\n"
        "> [ERROR] 'dependencies.dependency.version' for a:b:jar is missing. @ line 9",
        "> T201 `print` found\n --> a.py:1:1\nFound 1 error.\n1 unsafe fix available",
        "> tar: EOF where user reply was expected\ntar: Error is not recoverable: exiting now",
        "usage: tool [-h] [--fail]\n> tool: error: -a is not allowed with -b",
        "> tool: extra operand 'x'\nTry 'tool --help' for more information.",
    ],
)
def test_the_telling_line_is_the_one_that_names_the_cause(output):
    wanted = next(line[2:] for line in output.splitlines() if line.startswith("> "))
    output = output.replace(f"> {wanted}", wanted)
    assert telling_line(output) == wanted
    assert wanted in excerpt(output + "\nclosing" * 20)


def test_a_line_that_names_an_option_goes_first():
    output = "tool: give --size or --time, not both\nfatal: giving up"
    assert telling_line(output) == "fatal: giving up"
    assert "--size" in telling_line(output, ["--size=3", "-q"])
    assert names_in("--delete-after needs -r", ["--delete", "--delete-after", "-r", "-a"]) == [
        "--delete-after",
        "-r",
    ]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2031-01-02T10:11:12.5Z lost after 12ms", "2031-11-30T09:00:00Z lost after 1.5s"),
        ("Mon Jan  5 10:00:01 2031 pid 77: lost", "Tue Feb 17 09:10:11 2032 pid 12345: lost"),
        ("<Pool at 0x7f3a2c> in /tmp/x-8f/app.py:3", "<Pool at 0xdead> in /var/t/q/app.py:31"),
        ("job 6f1c2e3a-aaaa-4bbb-8ccc-0123456789ab", "job 0a1b2c3d-1111-4222-9333-abcdefabcdef"),
        ("id a9Xk2Qz7 wrote tmpw_3kd9aa.json", "id Q3rr8Lp0 wrote tmpabcdefgh.json"),
        ("assert not [1, 1, 1]", "assert not [1]"),
        ("m.c:(.text.startup+0xd): no `f'", "m.c:12: no `f'"),
        ("error: 3 of the files, status 200 in 5ms", "error: 14 of the files, status 200 in 1s"),
    ],
)
def test_what_varies_is_masked(first, second):
    assert without_variation(first) == without_variation(second)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("missing library10", "missing library11"),
        ("error[E0308]: no", "error[E0425]: no"),
        ("cannot open /etc/app/a.conf", "cannot open /etc/app/b.conf"),
        ("-O2 is refused", "-O3 is refused"),
        ("the server said HTTP 500", "the server said HTTP 401"),
        ("The URL returned error: 503", "The URL returned error: 404"),
        ("ERROR 1045 (28000): no", "ERROR 1049 (28000): no"),
        ('"code": 17,', '"code": 18,'),
    ],
)
def test_what_names_the_failure_is_kept(first, second):
    assert without_variation(first) != without_variation(second)
