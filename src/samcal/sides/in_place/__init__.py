"""Writes mixtures over the user's own files, and loses nothing.

A `record` holds the originals, and a log of all that was written. A `guard` makes one, and writes
mixtures under its protection. `restoring` puts the originals back, also after a crash. `side` is
what the rest of samcal sees, and `overwrites` catches a command that does all this by itself.
"""
