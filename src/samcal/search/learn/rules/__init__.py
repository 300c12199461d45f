"""Growing a list of rules from answers, one cause at a time."""
