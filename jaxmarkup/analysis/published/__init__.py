"""The aggregates and decompositions that are published after a fit."""
