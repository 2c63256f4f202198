"""Measuring volumes: slices, regions, profiles and differences, all placed in millimetres."""
