"""Find the drives and the newest commit, and remember what was seen of them."""
