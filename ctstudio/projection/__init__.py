"""Projectors: line integrals through voxel grids, and their exact transposes."""
