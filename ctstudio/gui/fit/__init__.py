"""Step 4: attenuation as a function of the quantity."""
