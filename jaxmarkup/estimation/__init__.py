"""From a problem to numbers: the search, the choice, inference and draws. No pandas here."""
