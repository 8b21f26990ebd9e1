"""What a folder would take with each coder and loss, from a sample of it."""
