"""What a network is: its tensors, its graph, and where both lie in flat arrays."""
