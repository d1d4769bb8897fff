"""What shifting load would save, for a reader who has a price file and a demand file."""

from cloudnet_lab.savings.estimate import estimate_savings
from cloudnet_lab.savings.outcome import Savings

__all__ = ["Savings", "estimate_savings"]
