"""Where coupling matrices Ω come from: the cluster model, simulators, ray-traced sites and files.

An environment gets its channels from `sources.open_source`, which chooses among these ways:

- A scenario: `clusters.py` draws each user's paths, `coupling.py` turns them into Ω, and `motion.py` moves the users.
- A site: `sites/` holds traced paths, and works out Ω for given antennas.
- A file: `files/` reads Ω, or complex samples from which `estimation.py` estimates it.
"""
