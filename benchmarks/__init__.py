"""The measurements behind every figure in docs/benchmarks.md."""
