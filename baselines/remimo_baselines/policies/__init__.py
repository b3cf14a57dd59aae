"""Users' policies as allocators, and allocators as policies.

`policy.py` puts a policy's wrappers around an environment that plays one case (`case_env.py`), and steps that stack.
Without `wrap`, `blueprints.py` reads off the training environment how to build its wrappers again.
"""
