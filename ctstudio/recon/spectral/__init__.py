"""What the methods for two or more spectra share."""
