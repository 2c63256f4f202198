"""Seeded damage to our own sample files, which each parser must read rightly or refuse with one message."""
