"""What the studies share. Nothing here is public."""
