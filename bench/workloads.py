"""A browser's request, which every scenario starts from."""

from msgspec.structs import replace

from bench import catalogs
from bench.backend import HOST
from bench.load import Workload

WORKLOAD = Workload(
    weights=catalogs.WEIGHTS,
    path=catalogs.PATH,
    headers={
        "Host": HOST,
        "User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
        "Accept": "application/json, text/plain, */*",
        "Accept-Language": "en-US,en;q=0.5",
        "Accept-Encoding": "gzip, deflate, br, zstd",
        "Referer": f"https://{HOST}/greetings",
        "Cookie": "session=6f1c2a9be4d04c7f8a35d1e0b7c94f22; theme=dark",
        "Sec-Fetch-Mode": "cors",
    },
    connections=64,
)
CLOSING = replace(WORKLOAD, headers={**WORKLOAD.headers, "Connection": "close"})
