"""What needs a frame: zones, named frames and epochs, and the agreement of redundant coordinates."""
