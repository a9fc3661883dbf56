"""A bank day by day, under any ordering policy: pure, differentiable, and trained by gradient."""

from pisjax.daily.bank import Bank, Days, Morning
from pisjax.daily.policies import BaseStock, NeuralPolicy, WeightedStock
from pisjax.daily.replay import Rollout, State, rollout
from pisjax.daily.training import train

__all__ = [
    "Bank",
    "BaseStock",
    "Days",
    "Morning",
    "NeuralPolicy",
    "Rollout",
    "State",
    "WeightedStock",
    "rollout",
    "train",
]
