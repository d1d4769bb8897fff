"""How regret, fit and violation grow with the horizon T."""
