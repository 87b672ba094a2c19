"""From users' tables to checked catches and indices."""
