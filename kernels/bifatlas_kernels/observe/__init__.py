"""What an orbit does within a lap: its extremes, means and peaks, and who is dying out."""
