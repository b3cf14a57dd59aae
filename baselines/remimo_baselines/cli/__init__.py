"""The `remimo` command."""
