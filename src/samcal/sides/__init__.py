"""A good and a bad side, the changes between them, and how a mixture of them is laid out."""
