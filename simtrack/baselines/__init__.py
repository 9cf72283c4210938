"""The other methods, behind the same placer and controller protocols."""
