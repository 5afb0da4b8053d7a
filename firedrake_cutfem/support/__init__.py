"""What all layers share: errors, failing together, memory, timing and files."""
