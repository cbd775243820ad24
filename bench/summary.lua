-- With only `done` defined, wrk runs no Lua for a request.
function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"p99_ms":%f,"bad_statuses":%d,"socket_errors":%d}',
    summary.requests,
    summary.duration / 1e6,
    latency:percentile(99) / 1e3,
    errors.status,
    errors.connect + errors.read + errors.write + errors.timeout
  ))
end
