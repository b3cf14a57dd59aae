"""The optimisation problem and its objective."""
