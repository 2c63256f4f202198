"""What a scan's rays say before any method runs: counts, coverage, scatter and the object's reach."""
