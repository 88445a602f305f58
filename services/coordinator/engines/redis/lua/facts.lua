-- The operations that describe and count nothing as a use.

local function facts_of(key, labels, since_ms)
  local age_ms = math.max(0, now_ms - since_ms)
  return { key = key, tags = labels.tags, subject = labels.subject, fingerprint = labels.fingerprint, ageMs = age_ms }
end

local function live_lease(space, key)
  return Computations.claim_in(Computations.load(space, key), 'live')
end

local function entry_facts(space, key)
  local entry = Entries.find(space, key)
  if not entry then return nil end
  local facts = facts_of(key, entry, entry.storedAtMs)
  facts.state, facts.sizeBytes, facts.pins = entry.state, entry.value.sizeBytes, entry.pins
  facts.ttlMs = entry.expiresAtMs and entry.expiresAtMs - now_ms
  facts.protectionMs = entry.protectedUntilMs and math.max(0, entry.protectedUntilMs - now_ms)
  facts.computing = live_lease(space, key) ~= nil
  return facts
end

local function lease_facts(space, key)
  local lease = live_lease(space, key)
  if not lease then return nil end
  local facts = facts_of(key, lease, lease.grantedAtMs)
  facts.state, facts.sizeBytes, facts.computing = 'PENDING', 0, true
  return facts
end

function Operations.inspect(op)
  local space = Spaces.find(op.namespace)
  return { facts = space and (entry_facts(space, op.key) or lease_facts(space, op.key)) }
end

--- A page of entries or, with `computing`, of leases. `after` must start with `prefix`.
function Operations.list(op)
  local space, page = Spaces.find(op.namespace), { found = {} }
  if not space then return page end
  local keys = Index.scan((op.computing and 'L' or 'k') .. space.scope, op.limit + 1, op.prefix, op.after)
  for i = 1, math.min(#keys, op.limit) do
    take_step()
    page.found[#page.found + 1] = (op.computing and lease_facts or entry_facts)(space, keys[i])
  end
  page.next = keys[op.limit + 1] and keys[op.limit]
  return page
end

function Operations.listNamespaces()
  return { names = call('HKEYS', SPACES) }
end

function Operations.usage(op)
  local space = Spaces.find(op.namespace)
  if not space then return {} end
  local oldest = Index.scan('a' .. space.scope, 1)[1]
  -- Mirrors that have acknowledged nothing yet are filed under 0, and left out.
  local slowest = Index.scan('m' .. space.scope, 1, '', padded(1))[1]
  return {
    usage = {
      pending = space.tallies.PENDING,
      delivered = space.tallies.DELIVERED,
      protected = space.tallies.PROTECTED,
      oldestAgeMs = oldest and math.max(0, now_ms - tonumber(oldest:sub(16))),
      leases = space.leases,
      mirrors = space.mirrors,
      mirrorLagEvents = slowest and space.revision - (tonumber(slowest:sub(1, 15)) - 1) or 0,
    },
  }
end
