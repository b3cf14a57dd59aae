"""Whom to serve now and whom later: the hand-made `look-ahead`, the learned `planner`, and what `Scheduler` shows."""
