-- An invalidation that may match many keys is a purge. From the moment it is listed in `meta`, whoever loads a record
-- that it covers removes the record, so it is in force at once. Walking its range only reclaims the rest.

local MAX_PURGES = 32
--- Counts of finished purges that are kept for their writers to collect.
local MAX_COUNTS = 64

local function selects(selector, key, labels)
  if selector.kind == 'subject' then return labels.subject == selector.value end
  if selector.kind ~= 'tag' then return key:sub(1, #selector.value) == selector.value end
  for _, tag in ipairs(labels.tags or {}) do
    if tag == selector.value then return true end
  end
  return false
end

--- The earliest unfinished purge that applies to an entry or claim made at `serial`.
function Purges.covering(space, key, labels, serial)
  for _, purge in ipairs(meta.purges) do
    if purge.namespace == space.name and serial < purge.serial and selects(purge.selector, key, labels) then
      return purge
    end
  end
end

local function finish(purge)
  for i, other in ipairs(meta.purges) do
    if other == purge then table.remove(meta.purges, i) end
  end
  purge.finished = true
  if not purge.counted then return end
  if #meta.counts >= MAX_COUNTS then table.remove(meta.counts, 1) end
  table.insert(meta.counts, { serial = purge.serial, removed = purge.removed })
end

--- Visits up to `limit` records. Computations come first, because callers are waiting on them.
local function walk(purge, limit)
  local space = Spaces.find(purge.namespace)
  if not space then return finish(purge) end
  local stem, prefix = Index.selector_range(purge.atEntries and 'kts' or 'KTS', space, purge.selector)
  local keys = Index.scan(stem, limit, prefix, purge.after)
  for _, key in ipairs(keys) do
    take_step()
    if purge.atEntries then Entries.load(space, key) else Computations.load(space, key) end
  end
  purge.after = keys[limit]
  if purge.after then return end
  if purge.atEntries then finish(purge) else purge.atEntries = true end
end

local function work_on(purge)
  while not purge.finished and steps_left > 0 do walk(purge, steps_left) end
end

--- Moves the oldest purge on by up to `limit` records, and says whether there was one.
function Purges.advance(limit)
  local purge = meta.purges[1]
  if purge then walk(purge, limit) end
  return purge ~= nil
end

--- Says whether none is left.
function Purges.work_off()
  while steps_left > 0 and Purges.advance(steps_left) do end
  return meta.purges[1] == nil
end

function Purges.make_room()
  if #meta.purges >= MAX_PURGES then work_on(meta.purges[1]) end
  return #meta.purges < MAX_PURGES
end

--- The index counts the live entries of a range, unless some in it may be expired or already invalidated.
local function count_from_index(space, selector)
  if space.staleEntries > 0 or Timers.first_due() then return nil end
  for _, purge in ipairs(meta.purges) do
    if purge.namespace == space.name then return nil end
  end
  local stem, prefix = Index.selector_range('kts', space, selector)
  return Index.count(stem .. prefix)
end

--- Answers with how many live entries it removes, or else with the `purge` to ask `countRemoved` about.
function Purges.start(space, selector)
  local removed = count_from_index(space, selector)
  local purge = { namespace = space.name, selector = selector, serial = next_serial(), atMs = now_ms, removed = 0 }
  table.insert(meta.purges, purge)
  work_on(purge)
  if purge.finished or removed then return { removed = removed or purge.removed } end
  purge.counted = true
  return { purge = purge.serial }
end

function Operations.countRemoved(op)
  for _, purge in ipairs(meta.purges) do
    if purge.serial == op.purge then
      work_on(purge)
      return purge.finished and { removed = purge.removed } or AGAIN
    end
  end
  for _, count in ipairs(meta.counts) do
    if count.serial == op.purge then return { removed = count.removed } end
  end
  return {}
end
