"""What the blocks exchange, and the protocols of those that users can replace."""
