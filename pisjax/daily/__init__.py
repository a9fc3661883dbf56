"""A bank day by day, under any ordering policy: pure, differentiable, and trained by gradient."""

from pisjax.daily.bank import Bank, Decision, Morning
from pisjax.daily.days import Days
from pisjax.daily.evaluation import Evaluation, evaluate
from pisjax.daily.policies import BaseStock, NeuralPolicy, ReorderPoint, WeightedStock
from pisjax.daily.replay import Rollout, State
from pisjax.daily.rollouts import rollout
from pisjax.daily.training import train

__all__ = [
    "Bank",
    "BaseStock",
    "Days",
    "Decision",
    "Evaluation",
    "Morning",
    "NeuralPolicy",
    "ReorderPoint",
    "Rollout",
    "State",
    "WeightedStock",
    "evaluate",
    "rollout",
    "train",
]
