"""Private: models of the site frequency spectrum."""
