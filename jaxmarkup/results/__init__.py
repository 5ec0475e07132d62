"""Fits and bootstraps: their tables, text and files. No particular model is known here."""
