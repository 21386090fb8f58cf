"""The method for any codewords on any hardware: list the likeliest sets of drives and domains to be down."""
