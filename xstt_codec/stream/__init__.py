"""The bytes around the tiles: fields, header, index and checksums."""
