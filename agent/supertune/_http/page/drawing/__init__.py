"""Figures as SVG that needs no script, and fits any width."""
