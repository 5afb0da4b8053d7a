"""What a run leaves in its folder: tables, ParaView files, checkpoints and pictures."""
