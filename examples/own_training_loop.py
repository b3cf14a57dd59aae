"""A hand-written policy gradient on the vector environment, and its score on a suite.

It needs the rl extra, and takes about ten seconds.
"""

import gymnasium
import numpy as np
import torch

from remimo_baselines import benchmark, policy_allocator

USERS = 4
ANTENNAS = 2
BEAMS = 32
UPDATES = 150
NOISE = 0.1

torch.manual_seed(0)
envs = gymnasium.make_vec("remimo_env:ReMimo-v0", 256, users=USERS, user_antennas=ANTENNAS, beams=BEAMS)
# One small network serves every user and beam. The total power, and the expected reward, follow from the budget and β.
share_net, total_net, critic = (
    torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1)) for _ in range(3)
)


def policy(observations: np.ndarray) -> torch.Tensor:
    """Return the mean actions for a batch of observations."""
    seen = torch.as_tensor(observations)
    gain = seen[:, :-2].view(-1, USERS, ANTENNAS, BEAMS).amax(dim=2)
    below_best = torch.stack([gain - gain.amax(dim=axis, keepdim=True) for axis in (1, 2)], dim=-1)
    return torch.cat([share_net(5 * below_best).flatten(1), total_net(5 * seen[:, -2:])], dim=1)


def share_of_mm() -> float:
    """Score the policy as it is."""
    return benchmark(policy_allocator(policy, envs), "small-v1").summary["policy"]["share_of_mm"]["mean"]


print(f"before training: {share_of_mm():.2f} of mm")
optimizer = torch.optim.Adam(torch.nn.ModuleList([share_net, total_net, critic]).parameters(), lr=0.02)
observations, _ = envs.reset(seed=0)
for _ in range(UPDATES):
    distribution = torch.distributions.Normal(policy(observations), NOISE)
    actions = distribution.sample()
    expected = critic(5 * torch.as_tensor(observations[:, -2:])).flatten()
    observations, rewards, _, _, _ = envs.step(actions.numpy())
    advantages = torch.as_tensor(rewards) - expected
    loss = (advantages**2 - advantages.detach() * distribution.log_prob(actions).sum(dim=1)).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
print(f"after {UPDATES * envs.num_envs} problems: {share_of_mm():.2f} of mm")
