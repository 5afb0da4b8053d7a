"""ParaView files that are clipped at the interface."""
