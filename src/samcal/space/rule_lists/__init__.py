"""Rule lists, and the causes that are read from a list or from a tree."""
