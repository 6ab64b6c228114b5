"""A pipeline's topics, stored settings and checkpoints."""
