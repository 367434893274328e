from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.lists import numbers, words
from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(help="Write every forecast to this table.")] = None,
    predictor: Annotated[str, typer.Option(help="Names with commas between; all by default.")] = "",
    test_days: Annotated[int, typer.Option(help="The last days, which are held out.")] = 2,
    horizons_s: Annotated[str, typer.Option(help="Seconds ahead.")] = "60,300,900",
    segment_m: Annotated[
        float | None, typer.Option(help="Cut links into segments of about this length.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML report.")] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score speed predictors on the last days of a scenario's GPS probes."""
    from netsim.api.backtest import backtest_speeds
    from netsim.report.backtest import speeds_page, speeds_summary
    from netsim.tables.write import check_table_path, write_table

    if out is not None:
        check_table_path(out)
    job = start(threads)
    result = backtest_speeds(
        scenario,
        predictors=() if predictor == "all" else words(predictor),
        test_days=test_days,
        horizons_s=numbers(horizons_s, "--horizons-s"),
        segment_m=segment_m,
        job=job,
    )
    with job.stage("write"):
        scores = result.scores()
        if report is not None:
            speeds_page(result).save(report)
        if out is not None:
            write_table(result.to_frame(), out)
    summary = {
        "forecasts": out,
        "report": report,
        "scores": scores.to_dict("records"),
        "scores_by_gap": result.scores_by_gap().to_dict("records"),
        "paired_tests": result.paired_tests().to_dict("records"),
    }
    table = speeds_summary(scores).to_string(index=False, float_format="{:.4g}".format)
    finish(job, summary, table, as_json=as_json)
