"""Files of named arrays. A reader lists them, and `catalog` finds the spectra among them."""
