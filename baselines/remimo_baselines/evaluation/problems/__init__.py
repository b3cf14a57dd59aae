"""What allocators are asked: cases, sets of them, and the frozen suites."""
