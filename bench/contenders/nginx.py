from collections.abc import Sequence

from bench import nginx
from bench.backend import HOST, Upstream
from bench.contenders.contender import Proxy
from bench.processes import Rig, output_of

_HTTP = """
    upstream versions {{
        {servers}
        keepalive 256;
        keepalive_requests 1000000000;
    }}
    server {{
        listen {address} backlog=4096;
        server_name {host};
        location / {{
            proxy_pass http://versions;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-For $remote_addr;
        }}
    }}
"""


class Nginx:
    def describe(self) -> str:
        return output_of(nginx.program(), "-v").rpartition("/")[2].strip()

    def start(self, rig: Rig, upstreams: Sequence[Upstream]) -> Proxy:
        address = rig.ports.take("proxy")
        servers = " ".join(f"server {each.address} weight={each.weight};" for each in upstreams)
        http = _HTTP.format(servers=servers, address=address, host=HOST)
        return Proxy(address, [nginx.start(rig, "nginx", http, rig.cores.proxy, address)])
