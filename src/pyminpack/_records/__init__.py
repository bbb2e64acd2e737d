"""What ``trace=True`` records of a solve, and the files that hold it."""
