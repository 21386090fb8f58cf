"""What results are shown in: figures, and HTML pages."""
