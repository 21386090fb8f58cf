"""Which sets of drives destroy data: of one code, or of many codewords that share drives."""
