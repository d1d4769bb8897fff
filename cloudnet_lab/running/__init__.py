"""Playing agents and measuring them: specs, the runner, workers, measures and statistics."""
