"""Names and their contents: storing, listing, restoring and removing."""
