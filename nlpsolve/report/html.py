"""Blocks as one self-contained page. It has no script, and asks the network for nothing."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape

from nlpsolve.core.version import __version__
from nlpsolve.report.blocks import Block, Cell, Table, marked
from nlpsolve.report.text import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ROWS_IN_VIEW = 30  # a longer table scrolls, so that it does not hide what follows
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 68rem; margin: 1.5rem auto; padding: 0 1.25rem; }
h1 { font-size: 1.7rem; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin: 1.6rem 0 .6rem; border-bottom: 1px solid #d8dce3; }
p { margin: .25rem 0; white-space: pre-wrap; overflow-wrap: anywhere; }
p:empty { margin: .9rem 0 0; }
.wide { overflow: auto; margin: .8rem 0; }
@media screen { .long { max-height: 24rem; width: fit-content; max-width: 100%;
                        padding-left: .6rem; border: 1px solid #d8dce3; }
                .long thead th { position: sticky; top: 0; background: #fff; } }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem 1.3rem .15rem 0; text-align: left; vertical-align: baseline; }
thead th { border-bottom: 1px solid #8a93a3; font-weight: 600; }
tbody tr + tr td { border-top: 1px solid #eef0f3; }
.r { text-align: right; } .r, .w { white-space: nowrap; }
.good { color: #116b39; font-weight: 600; } .bad { color: #b3261e; font-weight: 600; }
.warning { color: #8a5a00; } .strong { font-weight: 600; }
.faint, figcaption, footer { color: #5d6675; }
.figures { display: grid; gap: 1rem;
           grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); }
.panels { display: grid; gap: .5rem 1rem; margin: 1rem 0;
          grid-template-columns: repeat(auto-fit, minmax(min(19rem, 100%), 1fr)); }
.panels figcaption { display: none; }
figure { margin: 0; } img { max-width: 100%; }
figcaption, footer { font-size: .85rem; } footer { margin-top: 2rem; }
math { font-size: 1.05rem; font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math",
       "DejaVu Math TeX Gyre", math; }
.model td { border: 0 !important; padding: .25rem 1.3rem .25rem 0; }
"""


def text(plain: str) -> str:
    return escape(printable(plain))


def document(title: str, subtitle: str, sections: Iterable[tuple[str, str]]) -> str:
    """Each section is a heading and its HTML. Empty ones are left out."""
    body = "\n".join(f"<h2>{text(heading)}</h2>\n{html}" for heading, html in sections if html)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{text(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{text(title)}</h1>
<p class="faint">{text(subtitle)}</p>
{body}
<footer>Written by nlpsolve {__version__}.</footer>
</body>
</html>
"""


def render(blocks: Iterable[Block]) -> str:
    """An empty paragraph sets others apart."""
    return "\n".join(
        _table(block) if isinstance(block, Table) else f"<p>{''.join(map(_span, block))}</p>"
        for block in blocks
    )


def figures(captioned: Iterable[tuple[bytes, str]], kind: str) -> str:
    """SVG pictures with their captions, side by side where there is room.

    Of the two kinds, `panels` are smaller than `figures` and carry their own titles.
    """
    shown = "".join(
        f'<figure><img alt="{text(caption)}" '
        f'src="data:image/svg+xml;base64,{b64encode(svg).decode()}">'
        f"<figcaption>{text(caption)}</figcaption></figure>\n"
        for svg, caption in captioned
    )
    return shown and f'<div class="{kind}">\n{shown}</div>'


def _span(cell: Cell) -> str:
    piece = marked(cell)
    if not (piece.tone and piece.text):
        return text(piece.text)
    return f'<span class="{piece.tone}">{text(piece.text)}</span>'


def _table(table: Table) -> str:
    def row(tag: str, cells: Iterable[Cell]) -> str:
        pairs = zip(table.alignment, cells, strict=True)
        shown = "".join(f'<{tag} class="{kind}">{_span(cell)}</{tag}>' for kind, cell in pairs)
        return f"<tr>{shown}</tr>\n"

    body = "".join(row("td", cells) for cells in table.rows)
    caption = f'<p class="faint">{text(table.caption)}</p>' if table.caption else ""
    if not table.rows:
        return caption
    kind = "wide"
    if len(table.rows) > _ROWS_IN_VIEW:
        kind = "wide long"
        caption = (
            f'<p class="faint">The table scrolls through {len(table.rows):,} rows.</p>{caption}'
        )
    return (
        f'<div class="{kind}"><table>\n<thead>{row("th", table.headings)}</thead>\n'
        f"<tbody>\n{body}</tbody></table></div>{caption}"
    )
