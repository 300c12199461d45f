"""The public functions and classes, which join learning, black boxes and files."""
