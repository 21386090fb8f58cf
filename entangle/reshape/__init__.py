"""Make an array, and change its drives, its code or where its bytes lie."""
