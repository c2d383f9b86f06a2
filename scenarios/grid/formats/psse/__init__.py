"""PSS/E's .raw files, versions 32 to 35."""
