"""The Gymnasium environments and their observation and action codings.

An action becomes a reward in these steps:

1. `step` in `single.py` hands the action to its `Batch`, which holds the posed problem.
2. `Batch.checked` and `Batch.score` in `batch.py` check the action, and call the compiled code.
3. `score_actions` in `scoring.py` has `decode` in `actions.py` turn the action into a power for each user and beam.
4. `score_power` in `scoring.py` passes those powers to `score` in `model/objective.py`, which gets the users' rates
   from `solve` in `model/de.py`.
5. `score_power` turns the rates into the resource efficiency (RE), which is the reward.

`vector.py` does the same for many problems at once. `mobile.py` plays the episodes of `episodes.py`, in which
`add_step` in `scoring.py` makes the reward from the rates of all steps so far.
"""
