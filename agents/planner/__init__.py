"""An agent that learns forecasts as it goes, and plans ahead on the score."""

from agents.planner.agent import Planner

__all__ = ["Planner"]
