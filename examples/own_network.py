"""Train your own torch network on the RE, and then a second one that gives every user a minimum rate.

It needs the rl extra, and takes about a minute. With --quick it takes seconds, and learns little.

To score the saved network again, put these lines into entry.py beside this file, and enter `-a mine=entry.py:net`:

    import torch
    from own_network import Network
    net = Network()
    net.load_state_dict(torch.load("runs/own_network.pt"))
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from remimo_baselines import benchmark, problem_set
from remimo_baselines.rl import TensorProblems
from remimo_env import Problem, draw_omega

QUICK = "--quick" in sys.argv
UPDATES = 10 if QUICK else 600
MIN_RATE = 1.0


class Network(nn.Module):
    """Scores each pair of a user and a beam, and shares out the power by the scores. It fits every size."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.first = nn.Linear(3, width)
        self.of_user = nn.Linear(width, width)
        self.of_beam = nn.Linear(width, width)
        self.score = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, batch: TensorProblems) -> Tensor:
        """Return (B, K, M) watts. With the default power model, more than 4 W hardly pay."""
        total_w = batch.p_max_w.clamp(max=4.0)[:, None, None]
        snr = total_w * batch.gain.sum(dim=2) + 1e-6
        beam_share = snr / snr.sum(dim=1, keepdim=True)
        features = torch.stack([snr.log1p() / 3, beam_share, beam_share.logit(eps=1e-3) / 3], dim=-1)
        pairs = self.first(features).relu()
        users = self.of_user(pairs.amax(dim=2, keepdim=True))
        beams = self.of_beam(pairs.mean(dim=1, keepdim=True))
        scores = self.score(pairs + users + beams)
        return total_w * scores.flatten(1).softmax(dim=1).view_as(snr)

    def allocate_batch(self, problems: list[Problem]) -> Tensor:
        """`benchmark` needs this, because it poses `Problem`s and `forward` takes tensors."""
        return self(TensorProblems(problems))


def train(loss: Callable[[TensorProblems, Tensor], Tensor]) -> Network:
    """Return a new network, trained on random drops and budgets."""
    network = Network()
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)
    rng = np.random.default_rng(0)
    for _ in range(UPDATES):
        batch = TensorProblems([Problem(draw_omega(seed=rng), 10 ** rng.uniform(-1, 1.5)) for _ in range(16)])
        optimizer.zero_grad()
        loss(batch, network(batch)).mean().backward()
        optimizer.step()
        schedule.step()
    return network


def re_loss(batch: TensorProblems, power_w: Tensor) -> Tensor:
    return -batch.re(power_w).log()


def min_rate_loss(batch: TensorProblems, power_w: Tensor) -> Tensor:
    """Add a penalty on the users' shortfalls. It aims above the minimum, since a network hits no rate exactly."""
    shortfalls = (1.5 * MIN_RATE - batch.rates(power_w)).relu()
    return re_loss(batch, power_w) + shortfalls.sum(dim=1) / 2


if __name__ == "__main__":
    torch.manual_seed(0)
    plain = train(re_loss)
    penalised = train(min_rate_loss)

    path = Path("runs", "own_network_quick.pt" if QUICK else "own_network.pt")
    path.parent.mkdir(exist_ok=True)
    torch.save(penalised.state_dict(), path)

    entries = {"plain": plain, "penalised": penalised, "qos": f"qos:min_rate={MIN_RATE}"}
    print(benchmark(entries, problem_set(drops=1) if QUICK else "paper-v1", min_rate=MIN_RATE))
