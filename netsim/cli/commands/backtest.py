from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.lists import numbers, words
from netsim.cli.shell import JsonFlag, Threads, finish, start


def command(
    counts: Annotated[str, typer.Argument(help="Counts: a file, a pattern, or their scenario.")],
    out: Annotated[Path, typer.Option(help="The forecasts to write: CSV or Parquet.")],
    neighbours: Annotated[
        Path | None, typer.Option(help="A table of sensor_id, neighbour_id.")
    ] = None,
    predictor: Annotated[
        str, typer.Option(help="One name or several, with commas between, or all. [default: auto]")
    ] = "",
    test_days: Annotated[int, typer.Option(help="The last days, which are held out.")] = 7,
    horizons: Annotated[str, typer.Option(help="Minutes to the slot's end.")] = "15,30,60",
    level: Annotated[float, typer.Option(help="Of the intervals.")] = 0.9,
    timezone: Annotated[str | None, typer.Option(help="An IANA name; UTC by default.")] = None,
    holidays: Annotated[str, typer.Option(help="Dates, with commas between: 2026-12-25.")] = "",
    report: Annotated[Path | None, typer.Option(help="Also write this HTML report.")] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score count predictors on the last days of your counts."""
    import predictors
    from netsim.api.backtest import backtest
    from netsim.report.backtest import counts_page, counts_summary
    from netsim.tables.write import check_table_path, write_table

    check_table_path(out)
    job = start(threads)
    result = backtest(
        counts,
        predictors=predictors.names() if predictor == "all" else words(predictor),
        test_days=test_days,
        horizons_min=numbers(horizons, "--horizons"),
        neighbours=neighbours,
        level=level,
        timezone=timezone,
        holidays=words(holidays),
        job=job,
    )
    with job.stage("write"):
        scores = result.scores()
        if report is not None:
            counts_page(result).save(report)
        write_table(result.to_frame(), out)
    summary = {
        "forecasts": out,
        "report": report,
        "detectors": len(result.observed.sensor_id),
        "scores": scores.to_dict("records"),
        "paired_tests": result.paired_tests().to_dict("records"),
    }
    table = counts_summary(scores).to_string(index=False, float_format="{:.4g}".format)
    finish(job, summary, f"{table}\nThe forecasts are in {out}", as_json=as_json)
