"""The named synthetic scenarios: the paper's cases, drift and the harder ones."""
