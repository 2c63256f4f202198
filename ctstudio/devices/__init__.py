"""The processors that a method can run on, and the choice among them."""
