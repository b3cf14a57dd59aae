"""The massive MIMO downlink with statistical CSI: model, channels and Gymnasium environments.

Importing this package registers the environments with Gymnasium. `envs` holds them, `model` scores an allocation of
power, `channels` draws or loads the channel gains, and `runtime` compiles the hot loops and spreads them over threads.
"""

import gymnasium

from remimo_env.channels.estimation import estimate_omega, model_mismatch
from remimo_env.channels.files.load import load_omega, load_samples
from remimo_env.channels.scenarios import draw_omega
from remimo_env.channels.sites.reading import load_site
from remimo_env.channels.sites.site import Site
from remimo_env.channels.sounding import sound
from remimo_env.channels.tr38901 import draw_tr38901
from remimo_env.model.batch import evaluate_batch, re_gradient_batch
from remimo_env.model.metrics import Metrics, evaluate, re_gradient
from remimo_env.model.monte_carlo import monte_carlo
from remimo_env.model.panel import Panel
from remimo_env.model.precoding import covariances, precoders
from remimo_env.model.problem import PowerModel, Problem
from remimo_env.model.sampled import evaluate_precoders
from remimo_env.model.sounding import Sounding

__version__ = "2.0.0"

__all__ = [
    "Metrics",
    "Panel",
    "PowerModel",
    "Problem",
    "Site",
    "Sounding",
    "covariances",
    "draw_omega",
    "draw_tr38901",
    "estimate_omega",
    "evaluate",
    "evaluate_batch",
    "evaluate_precoders",
    "load_omega",
    "load_samples",
    "load_site",
    "model_mismatch",
    "monte_carlo",
    "precoders",
    "re_gradient",
    "re_gradient_batch",
    "sound",
]

gymnasium.register(
    "ReMimo-v0",
    entry_point="remimo_env.envs.single:ReMimoEnv",
    vector_entry_point="remimo_env.envs.vector:ReMimoVectorEnv",
)
gymnasium.register(
    "ReMimoSounded-v0",
    entry_point="remimo_env.envs.single:ReMimoSoundedEnv",
    vector_entry_point="remimo_env.envs.vector:ReMimoSoundedVectorEnv",
)
gymnasium.register("ReMimoMobile-v0", entry_point="remimo_env.envs.mobile:ReMimoMobileEnv")
