"""Measure time, memory and Ctrl-C on large data: ``python -m benchmarks.scale --help``."""
