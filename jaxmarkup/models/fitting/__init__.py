"""From a model and a panel to a judged fit."""
