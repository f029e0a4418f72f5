"""Every single outage, and load at ±20%, on each shipped study: each must run and pass its checks.

    python -m benchmarks.outages [MARKET...]

It prints a line for each failure, and exits 1 if there is any.
"""

import sys
from collections.abc import Iterator

from arr_core import ComputationError, InputError, Study, load_study
from arr_core.app.bundled import PARAMETERS

STUDIES = {
    "isone": PARAMETERS / "isone" / "study.yaml",
    "nyiso_tcc": PARAMETERS / "nyiso_tcc" / "study.yaml",
    "nyiso_icap": PARAMETERS / "nyiso_icap" / "study.yaml",
    "outlook": PARAMETERS / "nyiso_icap" / "outlook.yaml",
    "portfolio": PARAMETERS / "portfolio" / "study.yaml",
}


def what_ifs(study: Study) -> Iterator[dict[str, object]]:
    yield {"scale_load": 0.8}
    yield {"scale_load": 1.2}
    if "branches" in study.tables:
        branches = study.table("branches")
        for branch in branches.loc[branches["in_service"], "branch"]:
            yield {"take_out": branch}


def failure(study: Study, change: dict[str, object]) -> str:
    """Why a what-if has no answer that its checks pass, or nothing if it has one."""
    try:
        checks = study.change([change]).run().checks()
    except (InputError, ComputationError) as error:
        return str(error)
    failed = checks[~checks["passed"]]
    return "; ".join(failed["check"] + ": " + failed["detail"])


def main() -> None:
    failed = 0
    for name in sys.argv[1:] or STUDIES:
        study = load_study(STUDIES[name])
        changes = list(what_ifs(study))
        for change in changes:
            cause = failure(study, change)
            if cause:
                failed += 1
                print(f"{name}, {change}: {cause}", flush=True)
        print(f"{name}: {len(changes)} what-ifs tried", flush=True)
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
