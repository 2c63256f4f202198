"""Help where the question arises: the manual, opened by F1 at the panel in hand."""
