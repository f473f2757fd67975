"""A second implementation of the book's numbers, which shares no code with the package."""
