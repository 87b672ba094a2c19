"""Results for people: the terminal, workbooks, charts and HTML."""
