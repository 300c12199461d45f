"""The runs that test a theory: where to aim them, and how many to make."""
