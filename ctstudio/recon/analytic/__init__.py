"""Filtering and back-projecting, for circles and helices, and the corrections for water and bone."""
