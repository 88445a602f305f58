-- Unpinned entries wait in their namespace's sorted set, scored by the number of their last use. ORDER holds the
-- namespaces, each with a score no higher than that of its first entry. A use only raises a score, so a hit leaves
-- ORDER alone, and an eviction corrects it.

--- Added to the score of a PROTECTED entry inside its window, which puts it behind all the others.
local SHIELD = 2 ^ 50
local NO_QUOTA = {}
local NOTHING_INCOMING = { entries = 0, sizeBytes = 0, bookkeepingBytes = 0 }
local making_room = false

local function enqueue(entry, score)
  local digits = string.format('%d', score)
  call('ZADD', Spaces.key(entry.space, 'order'), digits, entry.key)
  call('ZADD', ORDER, 'LT', digits, entry.space.name)
end

function Eviction.withdraw(entry)
  call('ZREM', Spaces.key(entry.space, 'order'), entry.key)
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

local function order_of(space)
  local key = Spaces.key(space, 'order')
  if call('ZCARD', key) ~= space.entries - space.pinnedEntries then report_loss('the use order of a namespace') end
  return key
end

Timers.handlers.w = function(id)
  local entry = Entries.load(Spaces.split(id))
  if entry then enqueue(entry, tonumber(call('ZSCORE', order_of(entry.space), entry.key)) % SHIELD) end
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

local function hungriest(writer, incoming)
  local _, _, bookkeeping = growth(incoming)
  local largest = Spaces.largest('bookkeepingBytes')
  return writer.bookkeepingBytes + bookkeeping >= largest.bookkeepingBytes and writer or largest
end

--- The key and score of the namespace's first entry, passing over `spared`.
local function first_in(space, spared)
  local found = call('ZRANGE', order_of(space), 0, 1, 'WITHSCORES')
  local at = spared and spared.space == space and spared.key == found[1] and 3 or 1
  return found[at], found[at] and tonumber(found[at + 1])
end

--- The namespace whose first entry, passing over `spared`, is the first of all, and that entry's key. While ORDER is
--- being corrected, which takes a step for each namespace, there is no key.
local function first_of_all(spared)
  local best_space, best_key, best_score = nil, nil, math.huge
  local listed = call('ZRANGE', ORDER, 0, 1, 'WITHSCORES')
  -- Only one entry is spared, so if ORDER is right about its first two namespaces, the answer is in one of them.
  for i = 1, #listed, 2 do
    local name, lowest = listed[i], tonumber(listed[i + 1])
    if name == '' or lowest >= best_score then break end
    local space = Spaces.find(name)
    local key, score = first_in(space)
    if not key then
      call('ZREM', ORDER, name)
      return space
    end
    if score > lowest then
      call('ZADD', ORDER, string.format('%d', score), name)
      if i > 1 or score > tonumber(listed[4]) then return space end
    end
    if spared and spared.space == space then key, score = first_in(space, spared) end
    if key and score < best_score then best_space, best_key, best_score = space, key, score end
  end
  return best_space, best_key
end

--- Says whether it made progress.
local function evict_one(writer, cause, incoming)
  local space, key
  if cause == 'budget' then
    space, key = first_of_all(incoming.replaces)
  else
    space = cause == 'quota' and writer or hungriest(writer, incoming)
    key = first_in(space, incoming.replaces)
  end
  if not (key or space and cause == 'budget') then return false end
  take_step()
  local entry = key and Entries.load(space, key)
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
