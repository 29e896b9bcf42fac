"""Pieces of HTML for a notebook. A user's labels stay text."""

import html


def paragraphs(lines: list[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines if line)


def as_cell(body: str) -> str:
    """In which no label is typeset as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
