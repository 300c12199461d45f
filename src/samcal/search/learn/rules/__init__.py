"""The growing of a list of rules from facts, one cause at a time."""
