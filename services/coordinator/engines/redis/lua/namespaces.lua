-- A namespace's counters, and its fingerprints. Records are read once for each call and written back at its end.

local loaded, changed = {}, {}
local all_loaded = false

local function adopt(name, space)
  if space then space.name, space.scope = name, sized(name) end
  loaded[name] = space
end

function Spaces.find(name)
  if loaded[name] == nil then adopt(name, read_record(SPACES, name)) end
  return loaded[name] or nil
end

--- The namespace and the rest of an id that starts with its scope.
function Spaces.split(id)
  local name, rest = split_sized(id)
  return Spaces.find(name), rest
end

function Spaces.change(space)
  changed[space.name] = space
  return space
end

--- At most maxNamespaces records.
function Spaces.all()
  if not all_loaded then
    for _, name in ipairs(call('HKEYS', SPACES)) do
      if name ~= '' then Spaces.find(name) end
    end
    all_loaded = true
  end
  local spaces = {}
  for _, space in pairs(loaded) do spaces[#spaces + 1] = space or nil end
  return spaces
end

function Spaces.largest(field)
  local largest
  for _, space in ipairs(Spaces.all()) do
    if not largest or space[field] > largest[field] then largest = space end
  end
  return largest
end

--- One of the namespace's own keys: its "order", "log" or "fingerprints".
function Spaces.key(space, part)
  return Epoch.key(part .. ':' .. space.name)
end

--- Nothing but its log would be lost with it, and a cursor into that log then gets a reset.
function Spaces.is_idle(space)
  return space.entries + space.computations + space.subjects + space.mirrors == 0 and space.followedUntilMs <= now_ms
end

function Spaces.delete(space)
  for _, part in ipairs({ 'order', 'log', 'fingerprints' }) do Epoch.delete_key(Spaces.key(space, part)) end
  meta.logBytes = meta.logBytes - space.logBytes
  call('HDEL', SPACES, space.name)
  call('ZREM', ORDER, space.name)
  loaded[space.name], changed[space.name] = false, nil
end

local function make_room()
  if call('HLEN', SPACES) - 1 < rules.maxNamespaces then return true end
  for _, space in ipairs(Spaces.all()) do
    if Spaces.is_idle(space) then
      Spaces.delete(space)
      return true
    end
  end
  return false
end

--- Nil when there is no room for another namespace.
function Spaces.open(name)
  if Spaces.find(name) or not make_room() then return Spaces.find(name) end
  local space = { epoch = string.format('%s-%d', meta.epoch, meta.uses), tallies = {} }
  meta.uses = meta.uses + 1
  for _, state in ipairs({ 'PENDING', 'DELIVERED', 'PROTECTED' }) do
    space.tallies[state] = { entries = 0, sizeBytes = 0 }
  end
  for _, counter in ipairs({
    'revision', 'logLength', 'logBytes', 'entries', 'staleEntries', 'sizeBytes', 'bookkeepingBytes', 'pins',
    'pinnedEntries', 'pinnedBytes', 'computations', 'claims', 'leases', 'subjects', 'mirrors', 'followedUntilMs',
    'awaitedUntilMs',
  }) do
    space[counter] = 0
  end
  adopt(name, space)
  call('HSET', SPACES, name, '')
  call('SADD', OWNED, Spaces.key(space, 'order'), Spaces.key(space, 'log'), Spaces.key(space, 'fingerprints'))
  return Spaces.change(space)
end

function Spaces.save_changed()
  for name, space in pairs(changed) do
    space.name, space.scope = nil, nil
    call('HSET', SPACES, name, cjson.encode(space))
  end
end

function Spaces.fingerprint(space, subject)
  if not subject or space.subjects == 0 then return nil end
  local key = Spaces.key(space, 'fingerprints')
  local fingerprint = call('HGET', key, subject)
  if not fingerprint and call('HLEN', key) ~= space.subjects then report_loss('the fingerprints of a namespace') end
  return fingerprint or nil
end

--- Whether the subject has moved on from the fingerprint that an operation states.
function Spaces.is_outdated(space, op)
  return op.fingerprint ~= nil and (Spaces.fingerprint(space, op.subject) or op.fingerprint) ~= op.fingerprint
end

--- Wraps an operation that needs its namespace to exist.
local function in_namespace(operation)
  return function(op)
    local space = Spaces.open(op.namespace)
    if not space then return overloaded('maxNamespaces') end
    return operation(space, op)
  end
end
