"""Where coupling matrices come from: the cluster model, simulators and files."""
