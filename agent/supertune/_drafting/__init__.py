"""Drafts a group from what operators have: a table of channels, or the files of GNPy."""
