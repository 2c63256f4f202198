"""What every layer uses: errors, array types, threads, memory probing, resampling and numbers as text."""
