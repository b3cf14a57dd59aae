"""The optimisation problem and its objective.

Start with `problem.py`, which states the problem, and `metrics.py`, whose `evaluate` scores an allocation. Below them,
`de.py` turns powers into the users' rates, and `objective.py` turns the rates into the resource efficiency (RE).

There are K users with N antennas each, and M beams. Ω, or `omega`, holds the (K, N, M) mean channel gains. An
allocation holds the (K, M) powers that the base station sends to each user on each beam.
"""
