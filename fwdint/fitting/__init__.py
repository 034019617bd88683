"""What every fitted model does, whatever its family."""
