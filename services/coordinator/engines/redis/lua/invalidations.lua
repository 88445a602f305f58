-- The operations that append an event and remove what it matches.

local function remove_key(space, key)
  local entry = Entries.load(space, key)
  if entry then Entries.remove(entry) end
  local computation = Computations.load(space, key)
  if computation.claims[1] then
    Leases.fence_all(computation)
    Computations.save(computation)
  end
  return { removed = entry and Entries.is_live(entry, now_ms) and 1 or 0 }
end

local function invalidate(space, cause, selector, detail, awaited)
  Log.append(space, cause, selector, detail, awaited)
  local answer = selector.kind == 'key' and remove_key(space, selector.value) or Purges.start(space, selector)
  answer.position = Log.head(space)
  return answer
end

Operations.invalidate = in_namespace(function(space, op)
  if op.selector.kind ~= 'key' and not Purges.make_room() then return AGAIN end
  return invalidate(space, 'invalidate', op.selector, '', op.awaited)
end)

Operations.setFingerprint = in_namespace(function(space, op)
  local current = Spaces.fingerprint(space, op.subject)
  if current == op.fingerprint then return { unchanged = true, removed = 0, position = Log.head(space) } end
  if not current and space.subjects >= rules.maxSubjects then return overloaded('maxSubjects') end
  if not Purges.make_room() then return AGAIN end
  local key = Spaces.key(space, 'fingerprints')
  local added = op.fingerprint and call('HSET', key, op.subject, op.fingerprint) or -call('HDEL', key, op.subject)
  Spaces.change(space).subjects = space.subjects + added
  return invalidate(space, 'fingerprint', { kind = 'subject', value = op.subject }, op.fingerprint or '', op.awaited)
end)

function Operations.getFingerprint(op)
  local space = Spaces.find(op.namespace)
  return { fingerprint = space and Spaces.fingerprint(space, op.subject) }
end

Operations.shred = in_namespace(function(space, op)
  if not Purges.make_room() then return AGAIN end
  call('HSET', SHREDS, space.name, op.mark)
  call('UNLINK', Spaces.key(space, 'fingerprints'))
  Spaces.change(space).subjects = 0
  return invalidate(space, 'shred', { kind = 'all', value = '' }, op.mark, true)
end)
