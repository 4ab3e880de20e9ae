"""The words that the rest is written in: groups, measurements, results and state. Plain data."""
