"""What the methods for two energies share."""
