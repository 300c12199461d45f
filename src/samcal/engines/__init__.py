"""Engines: each keeps the trees that fit the answers, and picks what to ask next."""
