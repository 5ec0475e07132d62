"""Disclosure control: the rules, and what they let each kind of result release."""
