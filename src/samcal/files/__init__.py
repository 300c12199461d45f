"""What is read from and written to disk: journals, model files and known runs."""
