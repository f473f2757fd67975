"""What every layer uses: array types, limits, checks of arguments, progress and encodings."""
