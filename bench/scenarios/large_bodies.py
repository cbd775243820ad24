"""1 MiB in the reply, and 1 MiB in the request."""

from msgspec.structs import replace

from bench import report, rounds
from bench.backend import DOWNLOAD, LARGE_BYTES, UPLOAD
from bench.plan import Plan
from bench.workloads import WORKLOAD

_WORK = {
    "1 MiB reply": replace(WORKLOAD, path=DOWNLOAD, connections=16),
    "1 MiB request": replace(WORKLOAD, path=UPLOAD, connections=16, upload_bytes=LARGE_BYTES),
}


def run(plan: Plan) -> report.Result:
    with rounds.lanes(plan.without_variants(), WORKLOAD) as lanes:
        return report.each_beside_nginx(plan, lanes, _WORK)
