"""From a table's columns to the time and the length of each row."""
