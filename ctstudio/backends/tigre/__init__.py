"""TIGRE (Biguri and others, 2016) as a projector, in a child process."""
