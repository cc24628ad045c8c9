"""Invented basins whose true tonnage is known.

Nothing here imports the pipeline's rules, models or published tables: they are written out again,
so that a mistake in one copy shows against the other.
"""
