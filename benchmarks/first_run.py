"""What `make bench` runs: the paper's task, with every kind of allocator against the paper's solver."""

import sys
from pathlib import Path

from remimo_baselines import benchmark

OUT = Path("results", "make-bench")
EXPLANATION = """\
Each allocator shares a base station's power among 8 users and 128 beams. Its
score is its resource efficiency (RE), as a share of what mm gets. mm is the
paper's solver, and finds a local optimum, so a share can exceed 1.
  Solvers:    mm, fast, wmmse, and best, which searches many local optima
  Learned:    sb3-ppo and compact-ppo, by the PPO of Stable-Baselines3;
              neural and reinforce
  Heuristics: the others
"""
NEXT = """\
The report, with more tables and plots, is {report}
Try next:
  source {scripts}/activate
  remimo bench -a examples/own_allocator.py:best_beams -a mm   # your allocator
  remimo bench -a greedy -a mm --sweep users=4,8,16 --out by-users   # curves
  remimo bench --suite munich-v1 --jobs 2   # noisy measurements in a city"""

if __name__ == "__main__":
    jobs, scripts = sys.argv[1:]
    print("Scoring the paper's task. The first run takes a minute or two.", file=sys.stderr)
    print(benchmark(problems="paper-v1", jobs=int(jobs), out=OUT, force=True))
    print(EXPLANATION)
    print(NEXT.format(report=OUT / "report.html", scripts=scripts))
