"""Holds the code to what the last release offered and stored. Additions pass, and losses fail.

`offered/` and `stored/` come from the release, by `python -m tests.release.regenerate`. `inputs/`
and `plugin/` are what its users wrote. Nothing here may import a private module but the command's.
"""
