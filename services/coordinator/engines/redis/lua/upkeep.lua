-- Cleaning up after streams, coordinators and time. Any coordinator does it for all.

--- On Cluster, how long an unused store is kept: with an idle namespace's log, and with nothing at all.
local IDLE_STORE_MS, EMPTY_STORE_MS = 3600000, 10000

--- Drops the pins and leases of every owner whose name starts with `prefix`, and says whether that was all of them.
local function drop_holdings(prefix)
  while steps_left > 0 do
    local held = Index.scan('o', 1, prefix)[1]
    if not held then return true end
    take_step()
    local owner, kind, id = held:match('^([^|]*)|(.)(.*)$')
    if kind == 'p' then Pins.drop(id) else Leases.disown(id, owner) end
  end
  return false
end

function Operations.dropOwner(op)
  return drop_holdings(op.owner .. '|') and {} or AGAIN
end

--- A coordinator has made no call for its timeout. Time in which nobody could reach Redis does not count.
Timers.handlers.c = function(coordinator)
  local due_ms = meta.reachableSinceMs + rules.coordinatorTimeoutMs
  if due_ms > now_ms or not drop_holdings(coordinator .. '.') then return Timers.set('c' .. coordinator, due_ms) end
  Receipts.delete(coordinator)
end

local function finish_evicting()
  local space = meta.overfull and Spaces.find(meta.overfull)
  meta.overfull = nil
  if space then Eviction.settle(space) end
  return not meta.overfull
end

--- Deletes the store's namespace if it has long been idle, and says whether the store then holds nothing.
local function vacate()
  local unused_ms = now_ms - (meta.usedAtMs or 0)
  for _, space in ipairs(Spaces.all()) do
    if not Spaces.is_idle(space) or unused_ms < IDLE_STORE_MS then return false end
    Spaces.delete(space)
  end
  return unused_ms >= EMPTY_STORE_MS and call('SCARD', OWNED) == 1
end

--- Does everything that is due.
function Operations.sweep(op)
  if not (Purges.work_off() and Timers.fire_due(0) and finish_evicting()) then return AGAIN end
  if op.trash and not Epoch.empty_trash() then return AGAIN end
  retiring = op.mayRetire and #request.operations == 1 and vacate()
  return { retired = retiring or nil }
end

--- Sends the caller a message through its subscription, and tells it the rules of whoever greeted before it.
function Operations.greet(op)
  Notices.publish(request.coordinator, {})
  local last = meta.greeter
  meta.greeter = { coordinator = request.coordinator, rules = op.rules, atMs = now_ms }
  local is_peer = last and last.coordinator ~= request.coordinator and now_ms - last.atMs < OUTAGE_MS
  return { peerRules = is_peer and last.rules or nil }
end

--- On Cluster, the namespaces that have a store.
function Operations.roster(op)
  for _, name in ipairs(op.remove) do call('SREM', ROSTER, name) end
  for _, name in ipairs(op.add) do call('SADD', ROSTER, name) end
  return { names = call('SMEMBERS', ROSTER) }
end
