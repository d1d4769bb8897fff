"""The standard problems of constrained online convex optimisation, solved by their structure."""
