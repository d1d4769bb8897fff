"""Exact solvers behind the yardsticks. Use them through `Episode`."""
