"""What only the command needs: its reports, its progress display and its limits."""
