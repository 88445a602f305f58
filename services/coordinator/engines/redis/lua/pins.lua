-- Pins, and what the reports on them do to an entry's state.

--- Letters and digits that no other token of this or any epoch has, in the order they were made.
local function new_token(serial)
  return meta.epoch .. padded(serial)
end

--- An owner is its coordinator's id, a dot and a number. "p" is for a pin and "f" for a computation.
local function holding(owner, kind, id)
  return 'o' .. owner .. '|' .. kind .. id
end

local function count_pins(entry, change)
  local space, before = Spaces.change(entry.space), entry.pins or 0
  space.pins = space.pins + change
  entry.pins = before + change > 0 and before + change or nil
  local sign = (entry.pins and 1 or 0) - (before > 0 and 1 or 0)
  space.pinnedEntries = space.pinnedEntries + sign
  space.pinnedBytes = space.pinnedBytes + sign * entry.value.sizeBytes
  meta.pinnedBytes = meta.pinnedBytes + sign * entry.value.sizeBytes
end

--- The caller then counts a use and saves the entry.
function Pins.add(entry, owner)
  local token = new_token(next_serial())
  if not entry.pins then Eviction.withdraw(entry) end
  count_pins(entry, 1)
  call('HSET', PINS, token, cjson.encode({ id = entry.id, version = entry.version, owner = owner }))
  Timers.set('p' .. token, now_ms + rules.pinTtlMs)
  if owner then Index.add({ holding(owner, 'p', token) }) end
  return token
end

--- The entry is going. The records of its pins, which may be many, stay until released or due, and match nothing.
function Pins.forget_all(entry)
  if entry.pins then count_pins(entry, -entry.pins) end
end

--- `report` is "delivered", or one of the failures "reported" and "dropped". The caller saves the entry.
function Pins.record(entry, report)
  if report ~= 'delivered' then
    Notices.observe('deliveryFailed', entry, { how = report })
  elseif entry.state == 'PROTECTED' then
    Notices.observe('rescued', entry, {})
  end
  if entry.state ~= 'DELIVERED' then Entries.set_state(entry, report == 'delivered' and 'DELIVERED' or 'PROTECTED') end
  Eviction.use(entry)
end

local function release(token, pin, report, quota)
  call('HDEL', PINS, token)
  Timers.cancel('p' .. token)
  if pin.owner then Index.remove({ holding(pin.owner, 'p', token) }) end
  local space, key = Spaces.split(pin.id)
  local entry = space and Entries.load(space, key)
  if not entry or entry.version ~= pin.version then return end
  count_pins(entry, -1)
  Pins.record(entry, report)
  Entries.save(entry)
  Eviction.settle(space, quota)
end

function Pins.drop(token)
  release(token, read_record(PINS, token), 'dropped')
end

Timers.handlers.p = Pins.drop

function Operations.release(op)
  local space = Spaces.find(op.namespace)
  local entry = space and Entries.find(space, op.key)
  local pin = op.pin ~= '' and read_record(PINS, op.pin)
  if pin and pin.id == sized(op.namespace) .. op.key then
    release(op.pin, pin, op.delivered and 'delivered' or 'reported', op.quota)
  end
  return { state = entry and entry.state }
end
