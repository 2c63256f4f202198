"""The scatter that a reconstruction uses. `choice` picks its source, and `estimate` computes it by photon transport."""
