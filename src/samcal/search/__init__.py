"""Searches decide what to run next, and what the answers establish. They do no I/O."""
