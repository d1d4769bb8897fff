"""Showing and storing what was measured: tables, plots, pages and files."""
