"""What the paths priced so far say about the losses, and about the ES."""
