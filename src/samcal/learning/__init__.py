"""What to run next, and what the answers establish. No I/O."""
