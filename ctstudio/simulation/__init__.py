"""Scans simulated from exact shapes, never from voxels, so that their truth is independent."""
