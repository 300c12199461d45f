#!/bin/sh
# Builds overflow.c with the given flags, and fails unless the program can still detect a NaN.
# Exit status 125 says that a build cannot be tested.
out=$(mktemp) && trap 'rm -f "$out"' EXIT
cc "$@" "$(dirname "$0")/overflow.c" -o "$out" || exit 125
"$out" | grep -q ', NaN' || { echo "error: nan != nan is false" >&2; exit 1; }
