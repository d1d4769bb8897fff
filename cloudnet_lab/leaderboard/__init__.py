"""Many agents on many scenarios, as one table."""
