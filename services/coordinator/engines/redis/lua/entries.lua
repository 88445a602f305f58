-- Entries and their bytes. Within a call an entry is one table, so that every part sees every change to it.

local loaded = {}

--- The fields that hits.lua matches come first and in a fixed order, which cjson would not keep.
local function record_start(entry)
  local value = entry.value
  return string.format('{"state":"%s","value":{"name":"%s","sizeBytes":%d', entry.state, value.name, value.sizeBytes)
    .. (value.pieces and string.format(',"pieces":%d},', value.pieces) or '},')
    .. (entry.expiresAtMs and string.format('"expiresAtMs":%d,', entry.expiresAtMs) or '')
end

function Entries.save(entry)
  local rest = {
    version = entry.version,
    storedAtMs = entry.storedAtMs,
    computeMs = entry.computeMs,
    tags = entry.tags,
    subject = entry.subject,
    fingerprint = entry.fingerprint,
    freedAtMs = entry.freedAtMs,
    stale = entry.stale,
    protectedUntilMs = entry.protectedUntilMs,
    pins = entry.pins,
  }
  call('HSET', ENTRIES, entry.id, record_start(entry) .. cjson.encode(rest):sub(2))
end

--- As `bookkeepingBytes` in core/limits.ts.
function Entries.bookkeeping_bytes(key, labels)
  local total = 400 + #key + (labels.subject and #labels.subject + #key or 0)
  for _, tag in ipairs(labels.tags or {}) do total = total + 64 + #tag + #key end
  return total
end

local function tally(entry, sign)
  local counts = Spaces.change(entry.space).tallies[entry.state]
  counts.entries = counts.entries + sign
  counts.sizeBytes = counts.sizeBytes + sign * entry.value.sizeBytes
end

local function account(entry, sign)
  local space, bytes = entry.space, sign * entry.value.sizeBytes
  local bookkeeping = sign * Entries.bookkeeping_bytes(entry.key, entry)
  tally(entry, sign)
  space.entries, space.sizeBytes = space.entries + sign, space.sizeBytes + bytes
  space.bookkeepingBytes = space.bookkeepingBytes + bookkeeping
  meta.usedBytes, meta.bookkeepingBytes = meta.usedBytes + bytes, meta.bookkeepingBytes + bookkeeping
end

local function index_members(entry)
  local by_age = 'a' .. entry.space.scope .. padded(entry.version) .. padded(entry.storedAtMs)
  return Index.label_members('kts', entry.space, entry.key, entry, { by_age })
end

--- The entry's key must be free. The caller saves it, and it cannot be evicted before its first use.
function Entries.insert(entry)
  entry.id = entry.space.scope .. entry.key
  loaded[entry.id] = entry
  Index.add(index_members(entry))
  account(entry, 1)
  if entry.expiresAtMs then Timers.set('e' .. entry.id, entry.expiresAtMs) end
end

function Entries.remove(entry)
  Eviction.withdraw(entry)
  Pins.forget_all(entry)
  if entry.expiresAtMs then Timers.cancel('e' .. entry.id) end
  if entry.stale then entry.space.staleEntries = entry.space.staleEntries - 1 end
  Index.remove(index_members(entry))
  Values.drop(entry.value)
  call('HDEL', ENTRIES, entry.id)
  account(entry, -1)
  loaded[entry.id], entry.removed = false, true
end

function Entries.set_state(entry, state)
  tally(entry, -1)
  entry.state = state
  tally(entry, 1)
end

function Entries.is_live(entry, at_ms)
  return not entry.expiresAtMs or at_ms < entry.expiresAtMs
end

--- The key's entry, live or kept stale. One that was invalidated or is due to be freed is removed here and now.
function Entries.load(space, key)
  local id = space.scope .. key
  local entry = loaded[id]
  if entry == nil then
    entry = read_record(ENTRIES, id)
    if entry then entry.id, entry.space, entry.key = id, space, key end
    loaded[id] = entry
  end
  if not entry then return nil end
  local purge = Purges.covering(space, key, entry, entry.version)
  if purge then
    if Entries.is_live(entry, purge.atMs) then purge.removed = purge.removed + 1 end
    Entries.remove(entry)
  elseif entry.freedAtMs and entry.freedAtMs <= now_ms then
    Entries.remove(entry)
    Notices.observe('expired', entry, {})
  else
    return entry
  end
end

--- The key's entry if it is live, or less than `max_stale_ms` past its TTL.
function Entries.find(space, key, max_stale_ms)
  local entry = Entries.load(space, key)
  if entry and Entries.is_live(entry, now_ms - (max_stale_ms or 0)) then return entry end
end

Timers.handlers.e = function(id)
  local entry = Entries.load(Spaces.split(id))
  if not entry then return end
  if not entry.stale then Spaces.change(entry.space).staleEntries = entry.space.staleEntries + 1 end
  entry.stale = true
  Entries.save(entry)
  Timers.set('e' .. id, entry.freedAtMs)
end
