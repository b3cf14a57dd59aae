"""What every layer needs from the machine: compilation, threads, safe writing and optional packages."""
