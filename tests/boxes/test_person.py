"""A person as the black box."""

import json

import pytest


@pytest.mark.slow
def test_a_person_answers_undoes_and_resumes(cli):
    arguments = ["learn", "--interactive", "--features", "rain", "--journal", "j", "--json"]
    assert "nothing to undo" in cli(*arguments, input="u\noops\n", status=130).stderr
    result = json.loads(cli(*arguments, input="u\nno\n\nYes\n").stdout)
    assert (result["queries"], result["tree"]["then"], result["tree"]["else"]) == (
        2,
        {"label": True},
        {"label": False},
    )


def test_a_person_is_told_only_what_to_change(cli):
    done = cli("why", "--interactive", "--bad", "a b", input="ok\nbroken\nok\nbroken\nbroken\nok\n")
    assert "Change:\n  remove b\nlabel> \nChange:\n  remove a\n  add b\n" in done.stderr
    assert "1 of the 2 changes:\n    add b\n" in done.stdout
