"""Step 3: what the object is made of."""
