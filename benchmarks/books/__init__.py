"""The default forecast beside Mack's on many kinds of book. Each part makes one section of the leaderboard."""
