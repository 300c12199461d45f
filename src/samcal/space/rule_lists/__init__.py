"""This package has rule lists, and reads the causes of each label from a list or a tree."""
