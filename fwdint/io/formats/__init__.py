"""From a file's bytes to a `Grid` of headers and cells, one module to a format."""
