"""From raw files to the sample of a study, with every step recorded."""
