"""`status`: an array's state and risk, as a result, in sentences and on a page."""
