"""The live page and the run report. Both are rendered here, from the same templates.

There is no build step. `drawing/` makes the figures as SVG that fits any width without a script.
The modules in `static/` poll `/page/...` for HTML and change only what differs, so that focus and
typing outlive a poll. Addresses are relative, for proxies that add a prefix. Programs should use
`/v1`, since what is under `/page` may change.
"""
