"""The loop of a study: which runs to make, making them, and when to stop."""

from uqflow.study.study import PendingRun, Study

__all__ = ["PendingRun", "Study"]
