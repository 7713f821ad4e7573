"""The HTML page. It holds its own figures, style and script, and fetches nothing."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup, escape

from vlnsf_ray.report import summary
from vlnsf_ray.report.chart import PART_COLOURS, Chart
from vlnsf_ray.report.given import GivenRows
from vlnsf_ray.report.points import error_parts
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.report.table import build_table
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.store import Store
from vlnsf_ray.wording.verdict import caveats, outdated_notice

# Marks a page as ours, and so as one that a later report may replace.
SIGNATURE = '<meta name="generator" content="vlnsf-ray report">'

# A download larger than this is a link to the file beside the page.
_LARGEST_EMBEDDED = 1_000_000


def render_page(
    stores: Sequence[Store], sweep: Sweep, charts: Sequence[Chart], results_csv: bytes
) -> str:
    """The page of a search."""
    rows = [point.row for point in sweep.points]
    context = {
        "finished": len(sweep.points),
        "verdict": summary.verdict(sweep.points),
        "caveats": caveats(rows),
        "outdated": outdated_notice(rows),
        "tiles": summary.tiles(sweep.points),
        "question": summary.question(sweep),
        "attention": summary.attention(sweep),
        "has_code": any(row["code"] for row in rows),
        "has_threshold": any(point.has_threshold for point in sweep.points if point.row["code"]),
        "table": build_table(sweep),
        "parts": error_parts(sweep.points),
    }
    return _render("page.html", stores, charts, results_csv, context)


def render_given(
    stores: Sequence[Store], rows: GivenRows, charts: Sequence[Chart], results_csv: bytes
) -> str:
    """The page of any other command."""
    return _render("given.html", stores, charts, results_csv, {"tiles": None} | rows.context())


def _render(
    template: str,
    stores: Sequence[Store],
    charts: Sequence[Chart],
    results_csv: bytes,
    context: dict[str, Any],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(embedded=_embedded, link=_link, symbols=_symbols)
    script, manifest = _asset("page.js"), stores[0].manifest
    asked = [_asked(store) for store in stores]
    return environment.get_template(template).render(
        signature=Markup(SIGNATURE),
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        name=", ".join(dict.fromkeys(store.name for store in stores)),
        total=sum(store.total for store in stores),
        damaged=[each for store in stores for each in store.damaged],
        charts=charts,
        results_csv=results_csv,
        part_colours=PART_COLOURS,
        document=json.dumps(asked if len(asked) > 1 else asked[0], indent=2, ensure_ascii=False),
        versions=", ".join(f"{name} {version}" for name, version in manifest.versions.items()),
        **context,
    )


def _asked(store: Store) -> dict[str, Any]:
    """The document rather than the file's text, since it includes what --set changed."""
    manifest = store.manifest
    if manifest.command == RUN:
        return manifest.document
    return {
        "command": manifest.command,
        "arguments": manifest.arguments,
        "study": manifest.document,
    }


def _asset(name: str) -> str:
    return (files("vlnsf_ray.report") / "templates" / name).read_text(encoding="utf-8")


def _embedded(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _link(content: bytes, media_type: str, file_name: str) -> str:
    return _embedded(content, media_type) if len(content) <= _LARGEST_EMBEDDED else file_name


def _symbols(text: str) -> Markup:
    """``text``, escaped, with n_tot and n_f set as the paper sets them."""
    return Markup(re.sub(r"\bn_(tot|f)\b", r"n<sub>\1</sub>", escape(text)))
