"""The live page and the run report. Both are rendered here, from the same templates."""
