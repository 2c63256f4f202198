"""Regions that are stacks of contours, as planning systems draw them."""
