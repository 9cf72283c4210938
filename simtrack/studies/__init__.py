"""Many runs, their executors and their statistics."""
