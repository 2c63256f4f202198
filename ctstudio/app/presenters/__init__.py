"""What the window and the command line show of the work: curves, words, forms and scripts."""
