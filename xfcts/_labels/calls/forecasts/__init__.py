"""The calls that look ahead."""
