"""Decision trees, as users see them and as engines hold them."""
