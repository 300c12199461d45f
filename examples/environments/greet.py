"""This works on a laptop, and fails in CI. Which variable is to blame?

cd examples/environments
samcal why --good-env laptop.env --bad-env ci.env -- python greet.py
"""

print("Grüße")
