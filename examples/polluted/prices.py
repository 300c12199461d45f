"""test_total passes alone, and fails in the whole suite. Which test before it is to blame?

cd examples/polluted
samcal why --bad @before.txt -- python -m unittest {flags} prices.Prices.test_total
"""

import decimal
import unittest
from decimal import Decimal


class Prices(unittest.TestCase):
    def test_parse(self):
        assert Decimal("1.10") == Decimal("1.1")

    def test_format(self):
        assert f"{Decimal('1.5'):.2f}" == "1.50"

    def test_negative(self):
        assert Decimal("-1").is_signed()

    def test_compare(self):
        assert Decimal("0.99") < 1

    def test_estimate(self):
        decimal.getcontext().prec = 3  # and it is never put back
        assert Decimal(1) / 3 == Decimal("0.333")

    def test_zero(self):
        assert not Decimal("0.00")

    def test_discount(self):
        assert Decimal(10) * Decimal("0.9") == 9

    def test_rounding(self):
        assert round(Decimal("2.5")) == 2

    def test_total(self):
        total = Decimal("19.99") + Decimal("5.02")
        assert total == Decimal("25.01"), f"the total is {total}"
