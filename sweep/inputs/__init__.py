"""Where users' files enter: decompression, decoding, CSV and TOML, with errors that say where."""
