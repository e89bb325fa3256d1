"""The parts of `benchmarks.reproduce_paper`."""
