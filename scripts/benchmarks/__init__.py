"""The parts of `benchmark.py`. Each has `run()`, which returns its figures and targets."""
