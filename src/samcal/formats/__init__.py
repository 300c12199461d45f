"""The files that state a problem: model files, PICT, DIMACS and tables of known runs."""
