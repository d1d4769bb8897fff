"""A user's own code in a sweep: what it reaches, what it reads, and how it gets to a worker."""
