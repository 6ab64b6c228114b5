"""What is learned from the stream: clusters, the memory and its score."""
