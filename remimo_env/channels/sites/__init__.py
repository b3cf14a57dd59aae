"""Ray-traced sites: the paths from one base station to many positions, and the channels that antennas make of them.

A site becomes a problem in four steps:

1. `reading.py` opens a file, or a DeepMIMO folder through `deepmimo.py`. `sionna.py` takes Sionna RT's paths instead.
2. `site.py` checks the paths and holds them as a `Site`, which knows no antennas. `ground.py` holds some ground out.
3. `links.py` adds the antennas at both ends, and works out each position's Ω.
4. `sources/site.py` draws K positions, whose matrices are one problem's (K, N, M) Ω. For users who move,
   `sources/routes.py` follows the ways that `streets.py` finds.
"""
