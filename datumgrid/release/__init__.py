"""Release folders: publishing, opening, checking and pulling them."""
