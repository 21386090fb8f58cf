"""The page that `status --html` writes."""
