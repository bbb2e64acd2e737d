"""What `fit_many` and `solve_many` share: chunks of input, threads, and ways to run a model."""
