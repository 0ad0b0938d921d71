"""Real draws: exchange, balance, and the order that makes any first k a good sample."""
