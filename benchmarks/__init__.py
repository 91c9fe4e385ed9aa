"""Measurements of accuracy and speed. They are not tests, and are not installed."""
