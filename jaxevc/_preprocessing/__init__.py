"""From what a user passes to a `Sample`, with its checks and notices."""
