"""The plain rules of the dispatch model, which anything cleverer has to beat."""
