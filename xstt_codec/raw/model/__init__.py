"""The model that all formats share: clips, colour filter arrays, labels and errors."""
