"""The kinds of side, one to a module. `interface` says what they have in common."""
