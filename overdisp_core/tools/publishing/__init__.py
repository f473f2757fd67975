"""From executed notebooks to what people read: the site, its PDF and notebooks to download."""
