"""`samcal count`."""

import pytest


@pytest.mark.slow
def test_count_prints_any_number_of_digits(cli):
    assert cli("count", "--features", "3", "--depth", "2").stdout == "432\n"
    assert len(cli("count", "--features", "10", "--depth", "13").stdout) > 10_000
