"""The small reply over TLS: on connections that are kept, and with a handshake for each."""

from msgspec.structs import replace

from bench import report, rounds, tls
from bench.backend import HOST
from bench.plan import Plan
from bench.workloads import CLOSING, WORKLOAD


def run(plan: Plan) -> report.Result:
    with tls.common_terms(HOST) as pair:
        kept = replace(WORKLOAD, tls=pair)
        work = {"TLS, kept alive": kept, "TLS, a handshake each": replace(CLOSING, tls=pair)}
        with rounds.lanes(plan.without_variants(), kept) as lanes:
            for lane in lanes.values():
                tls.require_whole_handshakes(lane.proxy.address, pair)
            return report.each_beside_nginx(plan, lanes, work)
