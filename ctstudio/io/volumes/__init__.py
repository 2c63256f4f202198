"""A file for each format of volume. `formats.volume_file` is their front."""
