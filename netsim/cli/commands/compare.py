from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start


def command(
    a: Annotated[str, typer.Argument(help="A folder from `netsim simulate`, or a scenario.")],
    b: Annotated[
        str | None,
        typer.Argument(help="Another. Left out, A is compared with itself without its changes."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the tables and the report.")] = Path(
        "comparison"
    ),
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a change did, as a map and a table."""
    from netsim.api.compare import compare
    from netsim.core.files import whole_folder
    from netsim.report.comparison import comparison_page, totals_table

    job = start(threads)
    with whole_folder(out) as draft:
        comparison = compare(a, b, job=job)
        with job.stage("report"):
            comparison.save(draft)
            comparison_page(comparison, job).save(draft / "report.html")
    table = totals_table(comparison).to_string(
        index=False, na_rep="", float_format="{:,.1f}".format
    )
    report = out / "report.html"
    message = f"{table}\nThe map is in {report}"
    finish(job, comparison.summary() | {"report": report}, message, as_json=as_json)
