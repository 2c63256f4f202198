"""Phantom QA: finding a phantom in a volume, testing it, and the report of that, apart from any file format."""
