"""Read a table of past runs whose features are not known beforehand, as `explain` takes it.

sheet.py      from a file, a frame or a list of dicts to columns of cells
numbers.py    the numbers and the versions in a column
kinds.py      the feature that a column stands for, or why it is set aside
runs.py       puts these together, with the labels
learn_line.py the command that would test what the table suggests
"""
