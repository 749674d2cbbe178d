"""What a command needs of its process: cores, progress bars, and stopping cleanly."""
