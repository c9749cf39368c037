"""The one reader behind every command: files as providers write them → a field."""
