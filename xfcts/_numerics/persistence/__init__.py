"""Whether curves, or one combination of their points, revert at all, and how fast."""
