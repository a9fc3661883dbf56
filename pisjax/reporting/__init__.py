"""Results for a planner to read: tables of text, and the HTML page that is made of them."""
