"""Features, constraints, trees and rule lists. They are plain values, and do no I/O."""
