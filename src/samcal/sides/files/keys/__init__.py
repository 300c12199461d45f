"""Files that are compared by key: a reader for each format, and one comparison for them all."""
