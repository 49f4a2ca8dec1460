"""A MkDocs hook: what GitHub renders from these pages, the site renders too, with no script."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown, **context):
    """In a table, GitHub needs the bar of `(1 | g)` escaped. MkDocs would print the backslash."""

    def unescape(row):
        return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

    return re.sub(r"^\|.*", unescape, markdown, flags=re.MULTILINE)


def on_page_content(content, **context):
    """Mathematics becomes MathML, which browsers set themselves."""

    def typeset(found):
        tag, latex = found.groups()
        display = "block" if tag == "div" else "inline"
        return f'<{tag} class="formula">{convert(html.unescape(latex), display=display)}</{tag}>'

    return FORMULA.sub(typeset, content)
