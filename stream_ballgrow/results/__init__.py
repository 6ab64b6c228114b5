"""What is published: its objects and their JSON, and incidents."""
