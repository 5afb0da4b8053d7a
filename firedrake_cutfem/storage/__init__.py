"""States in checkpoint files."""
