"""Where the stock settles."""
