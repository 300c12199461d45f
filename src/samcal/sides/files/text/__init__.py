"""Files that are compared as text, by statements that keep brackets and blocks balanced."""
