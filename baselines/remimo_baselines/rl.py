"""Parts for building your own agent with torch and Stable-Baselines3. Needs the `rl` extra."""

from typing import Any

from remimo_env.runtime.extras import needs_extra

with needs_extra("rl"):
    from remimo_baselines.training import policy
    from remimo_baselines.training.differentiable import differentiable_re
    from remimo_baselines.training.group_reward import GroupCentredReward
    from remimo_baselines.training.tensor_problems import TensorProblems

__all__ = ["EquivariantPolicy", "GroupCentredReward", "TensorProblems", "differentiable_re"]

_OPTIONS = ("log_std_init", "optimizer_class", "optimizer_kwargs")
# The algorithm passes these by itself.
_ARGUMENTS = ("observation_space", "action_space", "lr_schedule", "use_sde")


class EquivariantPolicy(policy.EquivariantPolicy):
    """An actor-critic for any ReMimo environment, whose weights are shared over users and beams, and fit every size.

    It learns with PPO under `GroupCentredReward`, by the recipe in examples/paper_ppo.py; with PPO's defaults it does
    not. Its network is fixed: `policy_kwargs` may hold only `log_std_init`, `optimizer_class` and `optimizer_kwargs`.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        unused = [name for name in options if name not in _OPTIONS + _ARGUMENTS]
        if unused:
            raise ValueError(
                f"EquivariantPolicy has a fixed network, so {' and '.join(unused)} would change nothing; "
                f"its options are {', '.join(_OPTIONS)}"
            )
        super().__init__(*arguments, **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        """Return what `save` stores for `load`."""
        parameters = super()._get_constructor_parameters()
        return {name: parameters[name] for name in _OPTIONS + _ARGUMENTS}
