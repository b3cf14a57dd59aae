"""Load the entries, play them on the cases, and keep a row for each."""
