"""Files: one module a format, with the reader beside the writer."""
