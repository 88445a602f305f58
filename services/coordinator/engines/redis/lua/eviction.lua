-- Unpinned entries wait in two sorted sets, the store's and their namespace's, scored by the number of their last use.

--- Added to the score of a PROTECTED entry inside its window, which puts it behind all the others.
local SHIELD = 2 ^ 50
local NO_QUOTA = {}
local NOTHING_INCOMING = { entries = 0, sizeBytes = 0, bookkeepingBytes = 0 }
local making_room = false

local function enqueue(entry, score)
  local digits = string.format('%d', score)
  call('ZADD', ORDER, digits, entry.id)
  call('ZADD', Spaces.key(entry.space, 'order'), digits, entry.id)
end

function Eviction.withdraw(entry)
  call('ZREM', ORDER, entry.id)
  call('ZREM', Spaces.key(entry.space, 'order'), entry.id)
  if entry.protectedUntilMs then Timers.cancel('w' .. entry.id) end
end

--- Counts a use. Unless the entry was DELIVERED already, the caller then saves it.
function Eviction.use(entry)
  meta.uses = meta.uses + 1
  local protected = entry.state == 'PROTECTED'
  entry.protectedUntilMs = protected and now_ms + rules.protectionWindowMs or nil
  if entry.pins then return end
  enqueue(entry, protected and meta.uses + SHIELD or meta.uses)
  if protected then Timers.set('w' .. entry.id, entry.protectedUntilMs) end
end

Timers.handlers.w = function(id)
  local entry = Entries.load(Spaces.split(id))
  if entry then enqueue(entry, tonumber(call('ZSCORE', ORDER, id)) % SHIELD) end
end

--- What a write adds, less the entry that it replaces.
local function growth(incoming)
  local older = incoming.replaces
  if not older or older.removed then return incoming.entries, incoming.sizeBytes, incoming.bookkeepingBytes end
  local bookkeeping = incoming.bookkeepingBytes - Entries.bookkeeping_bytes(older.key, older)
  return 0, incoming.sizeBytes - older.value.sizeBytes, bookkeeping
end

local function pressure(space, quota, incoming)
  local entries, bytes, bookkeeping = growth(incoming)
  if space.entries + entries > (quota.maxEntries or math.huge) then return 'quota' end
  if space.sizeBytes + bytes > (quota.maxBytes or math.huge) then return 'quota' end
  if meta.usedBytes + bytes > rules.budgetBytes then return 'budget' end
  if meta.bookkeepingBytes + bookkeeping > rules.maxBookkeepingBytes then return 'bookkeeping' end
end

local function order_of(space)
  local key = Spaces.key(space, 'order')
  if call('ZCARD', key) ~= space.entries - space.pinnedEntries then report_loss('the use order of a namespace') end
  return key
end

local function hungriest(writer, incoming)
  local _, _, bookkeeping = growth(incoming)
  local largest = Spaces.largest('bookkeepingBytes')
  return writer.bookkeepingBytes + bookkeeping >= largest.bookkeepingBytes and writer or largest
end

--- Says whether there was anything to evict.
local function evict_one(writer, cause, incoming)
  local order = cause == 'budget' and ORDER or order_of(cause == 'quota' and writer or hungriest(writer, incoming))
  local ids = call('ZRANGE', order, 0, 1)
  local id = incoming.replaces and ids[1] == incoming.replaces.id and (ids[2] or '') or ids[1]
  if not id or id == '' then return false end
  take_step()
  local entry = Entries.load(Spaces.split(id))
  if entry then
    Entries.remove(entry)
    local _, bytes = growth(incoming)
    local was_protected = (entry.protectedUntilMs or 0) > now_ms
    Notices.observe('evicted', entry, { cause = cause, wasProtected = was_protected, usedBytes = meta.usedBytes + bytes })
  end
  return true
end

--- Frees entries until `incoming` fits or only pinned ones are left, starting with the invalidated and the expired.
--- Returns false if the call's steps ran out first.
function Eviction.make_room(space, quota, incoming)
  -- A timer fired from the loop below may drop a pin, which asks for room in turn.
  if making_room then return true end
  making_room = true
  quota, incoming = quota or NO_QUOTA, incoming or NOTHING_INCOMING
  local cause = pressure(space, quota, incoming)
  while cause and steps_left > 0 do
    local freed = Purges.advance(1) or Timers.fire_next() or evict_one(space, cause, incoming)
    cause = freed and pressure(space, quota, incoming)
  end
  making_room = false
  return not cause
end

--- As `make_room` after a change that cannot be put off: the sweeps finish what this call cannot.
function Eviction.settle(space, quota)
  if not Eviction.make_room(space, quota) then meta.overfull = space.name end
end

--- Why a value cannot be stored, however much is evicted. `older` is the entry it would replace.
function Eviction.refusal(space, quota, size_bytes, older)
  if memory_full or rules.budgetBytes == 0 or size_bytes > rules.budgetBytes then return 'NO_ROOM' end
  quota = quota or NO_QUOTA
  local entries, bytes = 1, size_bytes
  if older and older.pins then entries, bytes = 0, size_bytes - older.value.sizeBytes end
  if space.pinnedBytes + bytes > (quota.maxBytes or math.huge) then return 'QUOTA' end
  if space.pinnedEntries + entries > (quota.maxEntries or math.huge) then return 'QUOTA' end
  if meta.pinnedBytes + bytes > rules.budgetBytes + rules.maxPinnedBytes then return 'NO_ROOM' end
end
