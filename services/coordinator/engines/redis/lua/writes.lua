-- Publish and Set. Each first makes room, which may take several calls, and only then changes anything else.

local function refusal(space, op, older)
  local pins_left = space.pins - (older and older.pins or 0)
  if not op.report and pins_left >= rules.maxPins or not Values.is_whole(op.value) then return 'NO_ROOM' end
  return Eviction.refusal(space, op.quota, op.value.sizeBytes, older)
end

--- Says whether the write can now go ahead, and why its value will not be stored if it will not.
local function prepare(space, op, labels)
  local older = Entries.load(space, op.key)
  -- A conditional Set has to fit beside the entry that it was built on.
  local reason = refusal(space, op, not op.ifVersion and older or nil)
  local bookkeeping = Entries.bookkeeping_bytes(op.key, labels)
  local incoming = { entries = 1, sizeBytes = op.value.sizeBytes, bookkeepingBytes = bookkeeping, replaces = older }
  return reason ~= nil or Eviction.make_room(space, op.quota, incoming), reason
end

local function store(entry, op)
  entry.state, entry.value = 'PENDING', Values.keep(op)
  if op.ttlMs > 0 then entry.expiresAtMs, entry.freedAtMs = now_ms + op.ttlMs, now_ms + op.ttlMs + op.keepStaleMs end
  Entries.insert(entry)
  Notices.observe('stored', entry, { computeMs = entry.computeMs })
  local pin
  if op.report then Pins.record(entry, op.report) else pin = Pins.add(entry, op.owner) end
  Entries.save(entry)
  return pin
end

--- The waiters get the value even if it was not stored, or is gone when they come for it.
local function share(computation, entry, op, claim)
  if not Values.is_whole(op.value) then return Computations.wake(computation) end
  if op.value.pieces then Values.hold(op.value) end
  Computations.conclude(computation, {
    kind = 'value',
    value = op.blob and Values.write(op.value.name .. 'w', op.blob) or op.value,
    state = entry.state == 'DELIVERED' and entry.state or nil,
    version = entry.version,
    revision = entry.space.revision,
    forcedAt = claim and claim.forced and claim.serial,
    expiresAtMs = entry.expiresAtMs,
    computeMs = entry.computeMs,
    tags = entry.tags,
    subject = entry.subject,
    fingerprint = entry.fingerprint,
  })
end

--- Replaces the key's entry, fences every claim but `claim`, and returns the pin if there is one.
local function write(space, op, labels, claim, reason)
  local computation = Computations.load(space, op.key)
  local under_way = computation.claims[1] or Computations.is_awaited(computation)
  if claim then Leases.finish(computation, claim) end
  Leases.fence_all(computation)
  local older = Entries.load(space, op.key)
  if older then Entries.remove(older) end

  local entry = {
    space = space,
    key = op.key,
    version = next_serial(),
    storedAtMs = now_ms,
    computeMs = claim and math.max(0, now_ms - claim.grantedAtMs) or 0,
    tags = labels.tags,
    subject = labels.subject,
    fingerprint = labels.fingerprint,
  }
  local pin = not reason and store(entry, op) or nil
  if Computations.is_awaited(computation) then
    share(computation, entry, op, claim)
  elseif reason then
    Values.discard(op.value)
  end
  computation.vacated = nil
  if under_way then Computations.save(computation) end
  -- Waiters are about to pin a PROTECTED entry, so it competes only when they have left.
  local promised = entry.state == 'PROTECTED' and Computations.is_awaited(computation)
  if not reason and not promised then Eviction.settle(space, op.quota) end
  return pin
end

local function log_overwrite(space, key, awaited)
  Log.append(space, 'overwrite', { kind = 'key', value = key }, '', awaited)
end

local function decline(op, answer)
  Values.discard(op.value)
  return answer
end

local function merge_tags(first, second)
  if not first or not second then return first or second end
  local merged, seen = {}, {}
  for _, tags in ipairs({ first, second }) do
    for _, tag in ipairs(tags) do
      if not seen[tag] then merged[#merged + 1], seen[tag] = tag, true end
    end
  end
  return merged
end

function Operations.publish(op)
  local space = Spaces.find(op.namespace)
  local claim, computation = Leases.find(op)
  if claim and not Log.proves_untouched(space, op.tags, claim.grantedAtRevision) then
    Leases.fence(computation, claim)
    Computations.save(computation)
    claim = nil
  end
  if not claim then return decline(op, { reason = 'FENCED', revision = space and space.revision or 0 }) end

  local labels = { tags = merge_tags(claim.tags, op.tags), subject = claim.subject, fingerprint = claim.fingerprint }
  if labels.tags and #labels.tags > rules.maxTags then return decline(op, { tooManyTags = #labels.tags }) end
  local ready, reason = prepare(space, op, labels)
  if not ready then return AGAIN end
  if claim.forced then log_overwrite(space, op.key, false) end
  return { pin = write(space, op, labels, claim, reason), reason = reason, revision = space.revision }
end

Operations.set = in_namespace(function(space, op)
  if Spaces.is_outdated(space, op) then return decline(op, { reason = 'FINGERPRINT', position = Log.head(space) }) end
  local live = op.ifVersion and Entries.find(space, op.key)
  if op.ifVersion and op.ifVersion ~= (live and live.version or 0) then
    return decline(op, { reason = 'EXISTS', position = Log.head(space) })
  end
  local fingerprint = op.fingerprint or Spaces.fingerprint(space, op.subject)
  local labels = { tags = op.tags, subject = op.subject, fingerprint = fingerprint }
  local ready, reason = prepare(space, op, labels)
  if not ready then return AGAIN end
  -- Whoever updates a value that it has read would rather keep it than lose both.
  if reason and op.ifVersion then return decline(op, { reason = reason, position = Log.head(space) }) end
  log_overwrite(space, op.key, op.awaited)
  write(space, op, labels, nil, reason)
  return { reason = reason, position = Log.head(space) }
end)
