"""Stacks of wrappers around an environment, and copies of them that pose any problem to a policy."""
