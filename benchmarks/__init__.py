"""Measurements behind docs/benchmarks.md. Run each from the root: python -m benchmarks.NAME."""
