"""Write stored files to a folder, or compare them with one."""
