"""Run entries on problems. An entry gets its row in five steps:

1. `entries.py` turns what the user gave into an `Entry`, which knows how to load its allocator.
2. `workers.py` hands chunks of problems to jobs: in this process, in several, or on a cluster (`cluster.py`).
   An object of the calling program stays in this process.
3. A `Job` (`jobs.py`) loads each entry, in a process of its own if it is a file (`processes.py`). Before each call,
   `isolation.py` seeds the random generators and limits the libraries to one thread.
4. `playing.py` lets the allocator play a problem or an episode, and times it. A failure sends no power.
5. `scoring.py` makes a `Row` (`rows.py`) of the outcome, and adds the RE of `mm` and the best known.
"""
