-- A value is a key of its own: a string, or a hash of pieces that travel one at a time. Records refer to it as
-- { name, sizeBytes, pieces }. Redis may evict it at any moment.

--- Never reached, but it makes values, and nothing else, candidates under the volatile-* eviction policies.
local CENTURY_MS = '3153600000000'
--- How long a value in pieces stays for whoever is moving it, after they last asked for a piece.
local HOLD_MS = 15000
-- A held value has an "h" timer while an entry has it. Otherwise it is loose, and goes with its "l" timer.
local function loose_timer(value)
  return 'l' .. padded(value.sizeBytes) .. value.name
end

local function is_loose(value)
  return call('ZSCORE', TIMERS, loose_timer(value))
end

local function loosen(value, until_ms)
  meta.looseBytes = meta.looseBytes + value.sizeBytes
  Timers.set(loose_timer(value), until_ms)
end

function Values.hold(value)
  Timers.set(is_loose(value) and loose_timer(value) or 'h' .. value.name, now_ms + HOLD_MS)
end

Timers.handlers.h = function() end

Timers.handlers.l = function(rest)
  meta.looseBytes = meta.looseBytes - tonumber(rest:sub(1, 15))
  Epoch.delete_key(key_of(rest:sub(16)))
end

function Values.is_whole(value)
  return not value.pieces or call('HLEN', key_of(value.name)) == value.pieces
end

--- How the caller gets the value: as a blob of this call, or by asking for its pieces. Nil if it is gone.
function Values.offer(value)
  if not value.pieces then
    local blob = Values.attach(value.name)
    return blob and { blob = blob }
  end
  if not Values.is_whole(value) then return nil end
  Values.hold(value)
  return value
end

--- Stores the bytes that came with an operation.
function Values.write(name, blob)
  local key, bytes = key_of(name), ARGV[blob + 1]
  call('SET', key, bytes, 'PX', CENTURY_MS)
  call('SADD', OWNED, key)
  return { name = name, sizeBytes = #bytes }
end

--- Makes an operation's value, sent with it or uploaded before, an entry's.
function Values.keep(op)
  if op.blob then return Values.write(op.value.name, op.blob) end
  meta.looseBytes = meta.looseBytes - op.value.sizeBytes * call('ZREM', TIMERS, loose_timer(op.value))
  return op.value
end

function Values.drop(value)
  local held_until = value.pieces and call('ZSCORE', TIMERS, 'h' .. value.name)
  if held_until then Timers.cancel('h' .. value.name) end
  if held_until and meta.looseBytes + value.sizeBytes <= rules.maxInFlightBytes then return loosen(value, held_until) end
  Epoch.delete_key(key_of(value.name))
end

--- Deletes an upload that no entry took and no waiter needs.
function Values.discard(value)
  if not value.pieces or call('ZREM', TIMERS, loose_timer(value)) == 0 then return end
  Timers.handlers.l(loose_timer(value):sub(2))
end

function Operations.writePiece(op)
  if memory_full then return {} end
  local key = key_of(op.value.name)
  if not is_loose(op.value) then
    if meta.looseBytes + op.value.sizeBytes > rules.maxInFlightBytes then return overloaded('maxInFlightBytes') end
    loosen(op.value, now_ms)
    call('SADD', OWNED, key)
  end
  Values.hold(op.value)
  call('HSET', key, op.piece, ARGV[op.blob + 1])
  call('PEXPIRE', key, CENTURY_MS)
  return {}
end

function Operations.readPiece(op)
  local blob = Values.attach(string.format('%s#%d', op.value.name, op.piece))
  if blob then Values.hold(op.value) end
  return { blob = blob }
end
