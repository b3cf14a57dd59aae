"""What solves remimo's problem: solvers, heuristics and agents, and the benchmark that compares them."""

from remimo_baselines.allocators.policy import AllocatorPolicy
from remimo_baselines.allocators.registry import ALLOCATOR_NAMES, make_allocator
from remimo_baselines.allocators.solvers.solution import Solution

__all__ = ["ALLOCATOR_NAMES", "AllocatorPolicy", "Solution", "make_allocator"]
