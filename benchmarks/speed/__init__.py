"""Time the estimators against their peers: ``python -m benchmarks.speed --help``."""
