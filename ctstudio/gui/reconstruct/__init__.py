"""Step 5: settings, the queue of runs and their convergence."""
