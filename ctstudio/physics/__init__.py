"""Materials, spectra, detector response, and attenuation as a function of density."""
