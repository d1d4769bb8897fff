"""From rows with times to named series on one grid of slots."""
