-- The arguments are how many requests go in one write, a body to post or "", and cookies that take turns.
function init(arguments)
  if arguments[2] ~= "" then wrk.method, wrk.body = "POST", arguments[2] end
  local depth, batches, sent = tonumber(arguments[1]), {}, 0
  for at = 3, math.max(3, #arguments) do
    wrk.headers["Cookie"] = arguments[at] or wrk.headers["Cookie"]
    table.insert(batches, string.rep(wrk.format(), depth))
  end
  -- It must be the global: wrk sets `wrk.request` itself after this has run.
  if depth > 1 or #batches > 1 then
    request = function()
      sent = sent + 1
      return batches[sent % #batches + 1]
    end
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format("%d %d %d %d %d", summary.requests, summary.duration, summary.bytes, failed, latency:percentile(99)))
end
