"""Lasting changes in the stream."""
