"""What a scan and a result are: geometry, beam, grid, scan and volume."""
