"""A Monte Carlo study of a fit, in economies that look like its own panel."""
