"""A report as HTML, Word and LaTeX. Nothing here knows any statistics."""
