"""Simulated scans. The demos come from exact shapes, never from voxels, so that their truth is independent."""
