"""Ray-traced sites: the paths from one base station to many positions, and the channels that antennas make of them."""
