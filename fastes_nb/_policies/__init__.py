"""Policies read what has been priced and say what to price next. They never call a pricer."""
