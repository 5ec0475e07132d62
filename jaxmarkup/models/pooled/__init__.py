"""The dynamic panel whose groups share strength."""
