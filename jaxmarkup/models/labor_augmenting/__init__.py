"""Labour-augmenting productivity, after Doraszelski and Jaumandreu (2018)."""
