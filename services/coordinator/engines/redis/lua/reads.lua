-- Get and Acquire. A waiter sends its Acquire again with `since`, the serial at which it began to wait.

--- Whether a call that states one fingerprint (or none) may have what was computed from another.
local function agrees(op, labels)
  return not op.fingerprint or op.fingerprint == labels.fingerprint
end

--- `source` is an entry or an outcome. Nil if its value is gone.
local function describe_hit(source, revision)
  local value = Values.offer(source.value)
  return value and {
    kind = 'hit',
    value = value,
    state = source.state,
    ttlMs = source.expiresAtMs and math.max(0, source.expiresAtMs - now_ms),
    tags = source.tags,
    subject = source.subject,
    fingerprint = source.fingerprint,
    revision = revision,
    computeMs = source.computeMs,
    version = source.version,
  }
end

--- Nil if Redis has evicted the value, which makes the entry a miss.
local function hit_entry(entry, may_pin, owner)
  local hit = describe_hit(entry, entry.space.revision)
  if not hit then return Entries.remove(entry) end
  local delivered = entry.state == 'DELIVERED'
  if may_pin and not delivered and hit.ttlMs ~= 0 and entry.space.pins < rules.maxPins then
    hit.pin = Pins.add(entry, owner)
  end
  Eviction.use(entry)
  if not delivered then Entries.save(entry) end
  return hit
end

local function bypass(space, op, reason)
  return { kind = 'bypass', reason = reason, fingerprint = Spaces.fingerprint(space, op.subject) }
end

local function pass_on_verdict(space, op, error_value)
  if not error_value then return bypass(space, op, 'UNSHAREABLE') end
  local value = Values.offer(error_value)
  return value and { kind = 'error', value = value }
end

--- What a waiter gets from a lease that ended while it waited. Nil if that does not suit it.
local function take_outcome(space, op, outcome)
  if outcome.kind == 'abandoned' then return { kind = 'abandoned' } end
  if outcome.kind ~= 'value' then return pass_on_verdict(space, op, outcome.value) end
  local recent_enough = not op.force or (outcome.forcedAt or 0) > op.since
  if not recent_enough or not agrees(op, outcome) then return nil end
  local entry = Entries.find(space, op.key)
  if entry and entry.version == outcome.version then return hit_entry(entry, true, op.owner) end
  -- The revision is that of the write, so that a mirror tests the value against every event since.
  return describe_hit(outcome, outcome.revision)
end

local function claim_or_wait(computation, op)
  local space, lease = computation.space, Computations.claim_in(computation, 'live')
  if not lease then
    local fingerprint = Spaces.fingerprint(space, op.subject)
    local token = Leases.grant(computation, op, op.fingerprint or fingerprint)
    return token and { kind = 'lease', token = token, fingerprint = fingerprint } or overloaded('maxLeases')
  end
  if not agrees(op, lease) then return bypass(space, op, 'FINGERPRINT') end
  if op.noWait then return { kind = 'pending' } end
  local serial = Computations.enlist(computation, lease)
  return { kind = 'wait', serial = serial, lease = lease.serial, lapsesInMs = lease.untilMs - now_ms }
end

Operations.acquire = in_namespace(function(space, op)
  if Spaces.is_outdated(space, op) then return bypass(space, op, 'FINGERPRINT') end
  local entry = not op.force and Entries.find(space, op.key, op.maxStaleMs)
  if entry and not agrees(op, entry) then return bypass(space, op, 'FINGERPRINT') end
  local hit = entry and hit_entry(entry, not op.readOnly, op.owner)
  if hit then return hit end
  if op.readOnly then return bypass(space, op, 'READ_ONLY') end

  local computation = Computations.load(space, op.key)
  local outcome = computation.outcome
  local failure = not op.force and Computations.claim_in(computation, 'failure')
  return op.since and outcome and outcome.serial > op.since and take_outcome(space, op, outcome)
    or failure and pass_on_verdict(space, op, failure.error)
    or claim_or_wait(computation, op)
end)

function Operations.get(op)
  local space = Spaces.find(op.namespace)
  if not space then return { kind = 'miss' } end
  local entry = not Spaces.is_outdated(space, op) and Entries.find(space, op.key, op.maxStaleMs)
  local answer = entry and agrees(op, entry) and hit_entry(entry, false) or { kind = 'miss' }
  answer.subjectFingerprint = Spaces.fingerprint(space, op.subject)
  return answer
end

function Operations.touch(op)
  local space, used = Spaces.find(op.namespace), {}
  for _, key in ipairs(space and op.keys or {}) do
    take_step()
    if plain_record(space, key) or (Entries.find(space, key) or {}).state == 'DELIVERED' then used[#used + 1] = key end
  end
  if used[1] then count_uses(space, used) end
  return {}
end
