"""Parts for building your own agent with torch and Stable-Baselines3. Needs the `rl` extra."""

from remimo_env.runtime.extras import needs_extra

with needs_extra("rl"):
    from remimo_baselines.training.differentiable import differentiable_re
    from remimo_baselines.training.group_reward import GroupCentredReward
    from remimo_baselines.training.policy import EquivariantPolicy
    from remimo_baselines.training.tensor_problems import TensorProblems

__all__ = ["EquivariantPolicy", "GroupCentredReward", "TensorProblems", "differentiable_re"]
