"""The QA step: a phantom's tests, volumes side by side, and path lengths."""
