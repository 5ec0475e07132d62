"""The two stages of the estimators that invert an input's demand for productivity."""
