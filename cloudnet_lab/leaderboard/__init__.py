"""Many agents on many scenarios: the networks, and the standard problems."""
