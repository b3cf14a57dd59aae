"""What solves remimo's problem: solvers, heuristics and agents, and the benchmark that compares them."""

from remimo_baselines.allocators.agents.files import load_agent
from remimo_baselines.allocators.registry import ALLOCATOR_NAMES, make_allocator
from remimo_baselines.allocators.solvers.solution import Solution
from remimo_baselines.evaluation.benchmark import benchmark
from remimo_baselines.evaluation.problems.sets import problem_set
from remimo_baselines.evaluation.report.results import Results, load_results
from remimo_baselines.evaluation.sweeps.running import sweep
from remimo_baselines.policies.policy import policy_allocator
from remimo_baselines.policies.predictor import AllocatorPolicy
from remimo_baselines.proof.search import Proof, certify
from remimo_baselines.wrappers import CompactForm, RelativeReward, Scheduler, StructuredObservation

__all__ = [
    "ALLOCATOR_NAMES",
    "AllocatorPolicy",
    "CompactForm",
    "Proof",
    "RelativeReward",
    "Results",
    "Scheduler",
    "Solution",
    "StructuredObservation",
    "benchmark",
    "certify",
    "load_agent",
    "load_results",
    "make_allocator",
    "policy_allocator",
    "problem_set",
    "sweep",
]
