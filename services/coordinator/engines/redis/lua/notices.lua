-- What coordinators are told without asking. Every notice only hastens what a poll would find, so it may be lost.

local EVERYBODY = 'all'
local outbox, queued = {}, {}
--- What the calling coordinator's observer is to hear.
local news = {}

function Notices.send(coordinator, kind, about, detail)
  local identity = coordinator .. kind .. sized(about) .. (detail or '')
  if queued[identity] then return end
  queued[identity] = true
  outbox[coordinator] = outbox[coordinator] or {}
  table.insert(outbox[coordinator], { kind = kind, about = about, detail = detail })
end

function Notices.broadcast(kind, namespace)
  Notices.send(EVERYBODY, kind, namespace)
  Notices.send(request.coordinator, kind, namespace)
end

function Notices.publish(coordinator, notices)
  -- A refused PUBLISH must not stop the call half way.
  redis.pcall('PUBLISH', request.channels .. coordinator, cjson.encode({ from = request.coordinator, notices = notices }))
end

--- Publishes the notices for other coordinators, and returns the caller's own.
function Notices.flush()
  for coordinator, notices in pairs(outbox) do
    if coordinator ~= request.coordinator then Notices.publish(coordinator, notices) end
  end
  return outbox[request.coordinator]
end

function Notices.observe(kind, entry, facts)
  facts.kind, facts.namespace, facts.key = kind, entry.space.name, entry.key
  facts.sizeBytes, facts.usedBytes = entry.value and entry.value.sizeBytes, facts.usedBytes or meta.usedBytes
  news[#news + 1] = facts
end
