"""The loop that yields frames, and the judge that scores them."""
