-- The arguments are how many requests go in one write, and a body to post, if any.
function init(arguments)
  if arguments[2] then wrk.method, wrk.body = "POST", arguments[2] end
  local depth = tonumber(arguments[1])
  local batch = string.rep(wrk.format(), depth)
  -- It must be the global: wrk sets `wrk.request` itself after this has run.
  if depth > 1 then request = function() return batch end end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format("%d %d %d %d %d", summary.requests, summary.duration, summary.bytes, failed, latency:percentile(99)))
end
