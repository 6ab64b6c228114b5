"""What the stream has taught: clusters, the score and drift."""
