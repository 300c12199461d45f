#!/bin/sh
# Makes a small git repository in a temporary folder, and prints its path.
# `make test` passes at HEAD, and fails with the edits in the working tree.
set -e
cd "$(mktemp -d)"

printf 'test:\n\t@python3 check.py\n' > Makefile
echo __pycache__ > .gitignore
echo '# Shop' > README.md
echo '{"currency": "EUR", "free_from": 50}' > shop.json
cat > check.py <<'END'
from prices import total

assert total([20, 30]) == 50, "shipping was charged"
END
cat > prices.py <<'END'
import json

with open("shop.json") as file:
    SHOP = json.load(file)


def shipping(amount):
    if amount >= SHOP["free_from"]:
        return 0
    return 5


def total(prices):
    amount = sum(prices)
    return amount + shipping(amount)


def label(price):
    return str(price)
END
git init --quiet
git add .
git -c user.name=shop -c user.email=shop@example.org commit --quiet --message "Open the shop"

echo 'Shipping is free for large orders.' >> README.md
echo '{"currency": "CHF", "free_from": 50}' > shop.json
echo 'CODES = {"WELCOME": 10}' > coupons.py
sed -e 's/>=/>/' -e 's/sum(prices)/round(sum(prices), 2)/' -e 's/str(price)/f"{price:.2f}"/' \
    prices.py > edited
mv edited prices.py
pwd
