from samcal import Learner
from samcal.space.reals import Real


def test_a_run_off_the_grid_is_rounded_with_a_note():
    known = [({"x": 0.123456}, 1), ({"x": 0.89999}, 0)]
    with Learner({"x": Real(0, 1)}, known=known, require=["x < 0.9"]) as learner:
        learner.tell({"x": 0.654321}, 0)
        result = learner.result()
    assert [run.point["x"] for run in result.runs] == [0.1235, 0.6543]
    assert sum("x to within 0.0001" in note and "rounded" in note for note in result.notes) == 2
    assert any("Left out: 1 known run" in note for note in result.notes)
