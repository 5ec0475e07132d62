"""Variables made from a survey's answers."""
