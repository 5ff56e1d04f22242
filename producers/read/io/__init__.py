"""From files and pipes to lines of text."""
