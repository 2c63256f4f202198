"""The projector for NVIDIA cards."""
