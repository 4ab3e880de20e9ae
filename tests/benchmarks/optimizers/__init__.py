"""Compares the optimisers on seeded links. docs/figures.md has the results.

The shape of `guided`'s curves was chosen by fitting both the fast model and the toy model, so
neither is wholly new to it. The stranger and the roll-off of 0.3 were not part of that fit.

Each rival is walked at `max_step` as ours are, spends its whole budget, and ends on its best
reading. "Until near" counts the baseline, and leaves out links that start within 0.2 dB. "Travel"
is the least that it could be, with the way known. A dip is how far the worst subchannel ever fell
below its start.
"""
