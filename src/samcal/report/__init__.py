"""Results as text, rules, code, diagrams and pages."""
